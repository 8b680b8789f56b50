"use strict";
const data = JSON.parse(document.getElementById("data").textContent);

function draw(element, traces, layout) {
  const axis = { gridcolor: "#edf0f3", linecolor: "#c9ced4", zeroline: false, automargin: true, minorloglabels: "complete" };
  const whole = {
    height: 320,
    margin: { l: 56, r: 10, t: 34, b: 44 },
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#4b5560" },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", font: { size: 11 } },
    hovermode: "x unified",
    ...layout,
    xaxis: { ...axis, ...layout.xaxis },
    yaxis: { ...axis, ...layout.yaxis },
  };
  const buttons = [["toImage", "zoom2d", "pan2d", "resetScale2d"]];
  Plotly.react(element, traces, structuredClone(whole), { responsive: true, displaylogo: false, modeBarButtons: buttons });
}

function add(parent, tag, text = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text }));
}

// All figures are placed before any is drawn, so that each knows its final width.
const drawings = Object.entries(data.charts).flatMap(([id, charts]) =>
  charts.map((chart) => {
    const figure = add(document.getElementById(id), "figure");
    const caption = add(figure, "figcaption", chart.title);
    const plot = add(figure, "div");
    const views = Object.keys(chart.views);
    const show = (index) =>
      draw(plot, chart.views[views[index]] ?? [], { ...chart.layout, annotations: chart.labels?.[views[index]] });
    if (views.length > 1) {
      const select = add(caption, "select");
      views.forEach((view) => add(select, "option", view));
      select.onchange = () => show(select.selectedIndex);
    }
    return () => show(0);
  }),
);
drawings.forEach((drawing) => drawing());
