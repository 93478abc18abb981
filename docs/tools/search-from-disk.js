// The theme searches in a worker, which a page on disk cannot load from a file. The build puts its text here.
if (location.protocol === "file:") {
  const source = new Blob([WORKER_SOURCE], { type: "text/javascript" });
  window.Worker = class extends Worker {
    constructor() {
      super(URL.createObjectURL(source));
    }
  };
}
