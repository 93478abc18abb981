// Draws what graph.py describes.
"use strict";
{
  const LONGEST_LABEL = 24;
  const ALL_NAMED = 8; // more bars than this are months or hours, of which some can go unnamed
  const LETTER_PX = 9;
  // Plotly reads labels as markup.
  const asText = (name) => name.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
  const shortened = (name) => asText(name.length > LONGEST_LABEL ? `${name.slice(0, LONGEST_LABEL)}…` : name);

  const offTheLine = (value, at, values) => {
    const isLast = at === values.length - 1;
    return `${values[isLast ? at - 1 : at + 1] > value ? "bottom" : "top"} ${isLast ? "left" : "right"}`;
  };

  const traceOf = (graph, series) => ({
    x: graph.x,
    y: series.values,
    customdata: graph.labels.map(shortened),
    hovertemplate: `%{customdata}: %{y:,.${graph.decimals}f}<extra>${graph.series.length > 1 ? series.name : ""}</extra>`,
    error_y: { type: "data", array: series.halfwidths, color: "#444", thickness: 1, width: 3 },
    marker: { color: series.colour, size: 8 },
    ...(graph.shape === "line"
      ? { mode: "lines+markers+text", text: graph.labels.map(shortened), textposition: series.values.map(offTheLine), cliponaxis: false }
      : { type: "bar" }),
  });

  const draw = (element) => {
    const graph = JSON.parse(element.dataset.graph);
    const tickPx = LETTER_PX * (graph.labels[0].length + 2);
    const stride = graph.x.length > ALL_NAMED ? Math.ceil((graph.x.length * tickPx) / element.clientWidth) : 1;
    const ticks = graph.x.filter((x) => x % stride === 0);
    const named = { tickvals: ticks, ticktext: ticks.map((x) => shortened(graph.labels[x] ?? "")), showgrid: false };
    const layout = {
      margin: { l: 52, r: 8, t: 22, b: 30 },
      font: { family: "system-ui, sans-serif", size: 12, color: "#444" },
      showlegend: false,
      barmode: "relative",
      dragmode: false,
      hoverlabel: { namelength: -1 },
      xaxis: { title: { text: graph.x_title, standoff: 6 }, fixedrange: true, automargin: true, zeroline: false, gridcolor: "#eee", ...(graph.shape === "bars" ? named : {}) },
      yaxis: { fixedrange: true, automargin: true, rangemode: "tozero", tickformat: ",~r", gridcolor: "#eee", zerolinecolor: "#888" },
    };
    const traces = graph.series.map((series) => traceOf(graph, series));
    return Plotly.newPlot(element, traces, layout, { displayModeBar: false, responsive: true });
  };

  Promise.all([...document.querySelectorAll(".graph")].map(draw)).then(() => (document.body.dataset.graphs = "drawn"));
}
