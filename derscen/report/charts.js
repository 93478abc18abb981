// Draws what charts.py describes. All panels share one range of time, in milliseconds of the local clock.
"use strict";

const DAY = 86400e3;
const LONGEST_NAME = 40;
const MOST_POINTS = 1600; // a range with more periods is drawn by the day
const data = JSON.parse(document.getElementById("chart-data").textContent);
const step = 1000 * data.step_s;
const starts = data.since_first_s.map((seconds) => 1000 * (data.first_s + seconds));
const whole = [starts[0], starts.at(-1) + step];
const plots = [...document.querySelectorAll(".plot")];
const chooser = document.getElementById("controller");
let range = whole;

// Plotly reads names as markup, and times without a zone as they stand.
const asText = (name) => name.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const toClock = (time) => new Date(time).toISOString().slice(0, -1).replace("T", " ");
const fromClock = (text) => Date.parse(text.length > 10 ? `${text.replace(" ", "T")}Z` : text);

// The periods in view, as runs [first, stop) that each make one point.
function runsInView(byDay) {
  const runs = [];
  starts.forEach((start, period) => {
    if (start < range[0] - DAY - step || start > range[1] + DAY) return;
    const last = runs.at(-1);
    if (byDay && last && Math.floor(starts[last[0]] / DAY) === Math.floor(start / DAY)) last[1] = period + 1;
    else runs.push([period, period + 1]);
  });
  return runs;
}

function traceOf(panel, line, runs, times) {
  const series = data.series[line.series[chooser?.selectedIndex] ?? line.series[0]];
  const y = runs.map(([first, stop]) => {
    const values = series.slice(panel.shape === "total" ? stop - 1 : first, stop).filter((v) => v !== null);
    return values.length ? values.reduce((sum, v) => sum + v) / values.length / 10 ** panel.decimals : null;
  });
  const isRate = panel.shape === "rate";
  return {
    x: isRate ? times : times.slice(1),
    y: isRate ? [...y, y.at(-1)] : y, // the last step needs its end
    name: asText(line.name.length > LONGEST_NAME ? `${line.name.slice(0, LONGEST_NAME)}…` : line.name),
    mode: y.length > 1 || isRate ? "lines" : "markers",
    line: { color: line.colour, width: 1.5, dash: line.dotted ? "2px,2px" : "solid", shape: isRate ? "hv" : "linear" },
    yhoverformat: `,.${panel.decimals}f`,
  };
}

function draw() {
  const byDay = (range[1] - range[0]) / step > MOST_POINTS;
  const runs = runsInView(byDay);
  const times = [...runs.map(([first]) => starts[first]), starts[runs.at(-1)[1] - 1] + step].map(toClock);
  document.getElementById("by-day").hidden = !byDay;
  return Promise.all(
    plots.map((plot, index) => {
      const panel = data.panels[index];
      const layout = {
        margin: { l: 52, r: 8, t: 6, b: 36 },
        font: { family: "system-ui, sans-serif", size: 12, color: "#444" },
        showlegend: false,
        hovermode: "x unified",
        hoverlabel: { namelength: -1 }, // its own cut could fall inside an escape
        dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom", // a finger must scroll the page
        xaxis: { type: "date", range: range.map(toClock), hoverformat: "%a %-d %b %Y, %H:%M", gridcolor: "#eee" },
        yaxis: { fixedrange: true, automargin: true, tickformat: ",~r", gridcolor: "#eee", zerolinecolor: "#bbb" },
      };
      const traces = panel.lines.map((line) => traceOf(panel, line, runs, times));
      const options = { displayModeBar: false, responsive: true, doubleClick: false, showTips: false };
      return Plotly.react(plot, traces, layout, options);
    }),
  );
}

function show(first, span) {
  span = Math.min(Math.max(span, step), whole[1] - whole[0]);
  first = Math.min(Math.max(first, whole[0]), whole[1] - span);
  range = [first, first + span];
  draw();
}

function showDays(count) {
  const middle = (range[0] + range[1]) / 2;
  show(Math.round(middle / DAY - count / 2) * DAY, count * DAY);
}

const actions = {
  all: () => show(whole[0], Infinity),
  week: () => showDays(7),
  day: () => showDays(1),
  earlier: () => show(2 * range[0] - range[1], range[1] - range[0]),
  later: () => show(range[1], range[1] - range[0]),
};
for (const button of document.querySelectorAll("button[data-show]")) {
  button.addEventListener("click", actions[button.dataset.show]);
}
chooser?.addEventListener("change", draw);

draw().then(() => {
  for (const plot of plots) {
    plot.on("plotly_doubleclick", actions.all);
    plot.on("plotly_relayout", (change) => {
      if (!("xaxis.range[0]" in change || "xaxis.range[1]" in change)) return;
      const [first, end] = plot.layout.xaxis.range.map(fromClock);
      show(first, end - first);
    });
  }
  document.body.dataset.charts = "drawn";
});
