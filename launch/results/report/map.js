
// The map: every layer's trails, and its tracks at the slider's instant.
const { times, layers } = data.map;
const slider = document.getElementById("instant");
const follow = document.getElementById("follow");
const CHI_95 = 2.4477; // the radius that holds 95% of a two-dimensional Gaussian

// Plotly reads some HTML in what it shows on hovering.
const asText = (name) => name.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
const rowsWhere = (layer, test) => layer.x.map((_, row) => row).filter(test);

function trails(layer, rows) {
  const line = (key) =>
    rows.flatMap((row, i) => (i && layer.track[rows[i - 1]] !== layer.track[row] ? [null] : []).concat(layer[key][row]));
  return { ...layer.style, x: line("x"), y: line("y"), legendgroup: layer.style.name, hoverinfo: "skip" };
}

function dots(layer, rows) {
  const pick = (key) => rows.map((row) => layer[key][row]);
  const marker = { size: layer.xx ? 7 : 12, ...layer.style.marker };
  const text = pick("track").map((number) => asText(layer.names[number]));
  return { ...trails(layer, []), mode: "markers", marker, x: pick("x"), y: pick("y"), text, hoverinfo: "all", showlegend: false };
}

function ellipses(layer, rows) {
  const [x, y] = [[], []];
  for (const row of layer.xx ? rows : []) {
    const a = Math.sqrt(layer.xx[row]);
    const b = layer.xy[row] / a;
    const c = Math.sqrt(Math.max(0, layer.yy[row] - b * b));
    for (let step = 0; step <= 48; step++) {
      const [u, v] = [Math.cos, Math.sin].map((f) => CHI_95 * f((step * Math.PI) / 24));
      x.push(layer.x[row] + a * u);
      y.push(layer.y[row] + b * u + c * v);
    }
    x.push(null);
    y.push(null);
  }
  return { ...trails(layer, []), x, y, showlegend: false };
}

function drawMap() {
  const now = Number(slider.value);
  document.getElementById("now").textContent = `${times[now]} s`;
  const present = layers.map((layer) => rowsWhere(layer, (row) => layer.instant[row] === now));
  const plane = (x, y) => ({
    height: 440,
    hovermode: "closest",
    xaxis: { title: { text: "x (m)" }, range: x },
    yaxis: { title: { text: "y (m)" }, range: y, scaleanchor: "x" },
  });
  const markers = layers.map((layer, i) => dots(layer, present[i]));
  draw("overview", [...wholeTrails, ...markers], { ...plane(), uirevision: "kept" });

  const lead = layers[0];
  const own = rowsWhere(lead, (row) => lead.track[row] === Number(follow.value));
  const at = own.findLast((row) => lead.instant[row] <= now) ?? own[0];
  const sigmas = layers.flatMap((layer, i) => (layer.xx ? present[i].map((row) => Math.sqrt(Math.max(layer.xx[row], layer.yy[row]))) : []));
  const reach = 6 * (sigmas.sort((a, b) => a - b)[sigmas.length >> 1] ?? 10);
  const near = layers.map((layer) => trails(layer, rowsWhere(layer, (row) => layer.instant[row] <= now && layer.instant[row] > now - 8)));
  const faint = near.map((trace, i) => ({ ...trace, opacity: layers[i].xx ? 0.45 : 1 }));
  const rings = layers.map((layer, i) => ellipses(layer, present[i]));
  const around = (centre) => [centre - reach, centre + reach];
  draw("close-up", [...faint, ...rings, ...markers], plane(around(lead.x[at]), around(lead.y[at])));
}

const wholeTrails = layers.map((layer) => trails(layer, rowsWhere(layer, () => true)));
if (layers.length) {
  new Set(layers[0].track).forEach((number) => (add(follow, "option", layers[0].names[number]).value = number));
  Object.assign(slider, { max: times.length - 1, oninput: drawMap }).value = times.length >> 1;
  follow.onchange = drawMap;
  drawMap();
} else {
  document.getElementById("map").hidden = true;
}
