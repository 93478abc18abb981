"""The peak resident memory of this process and its children together."""

import threading
from contextlib import suppress
from typing import Self

import psutil

EVERY_SECONDS = 0.25


class PeakMemory:
    def __init__(self) -> None:
        self.peak_mb = 0.0
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._watch)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._thread.join()

    def _watch(self) -> None:
        own = psutil.Process()
        while not self._done.wait(EVERY_SECONDS):
            with suppress(psutil.NoSuchProcess):
                total = sum(process.memory_info().rss for process in [own, *own.children(recursive=True)])
                self.peak_mb = max(self.peak_mb, total / 2**20)
