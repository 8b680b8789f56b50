// The map. Each of its `layers` is the truth or an estimator, in columns, by track and then by instant.
const follow = document.getElementById("follow");
const CHI_95 = 2.4477; // the radius that holds 95% of a two-dimensional Gaussian
const RECENT = 8; // instants, in the close-up
const SENSOR = "#59636e";

// Plotly reads some HTML in what it shows.
const asText = (name) => name.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
const rowsWhere = (layer, test) => layer.x.map((_, row) => row).filter(test);
const columns = (points) => ({ x: points.map((point) => point?.[0] ?? null), y: points.map((point) => point?.[1] ?? null) });

function trails(layer, rows) {
  const line = (key) =>
    rows.flatMap((row, i) => (i && layer.track[rows[i - 1]] !== layer.track[row] ? [null] : []).concat(layer[key][row]));
  return { ...layer.style, x: line("x"), y: line("y"), legendgroup: layer.style.name, hoverinfo: "skip" };
}

function dots(layer, rows) {
  const pick = (key) => rows.map((row) => layer[key][row]);
  const text = pick("track").map((number) => asText(layer.names[number]));
  const marker = { ...layer.style.marker, line: { width: 1.5, color: layer.style.marker.color } };
  return { ...trails(layer, []), mode: "markers", marker, x: pick("x"), y: pick("y"), text, hoverinfo: "all", showlegend: false };
}

function ellipses(layer, rows) {
  const points = (layer.xx ? rows : []).flatMap((row) => {
    const a = Math.sqrt(layer.xx[row]);
    const b = layer.xy[row] / a;
    const c = Math.sqrt(Math.max(0, layer.yy[row] - b * b));
    const ring = Array.from({ length: 49 }, (_, step) => {
      const [u, v] = [Math.cos, Math.sin].map((f) => CHI_95 * f((step * Math.PI) / 24));
      return [layer.x[row] + a * u, layer.y[row] + b * u + c * v];
    });
    return [...ring, null];
  });
  return { ...trails(layer, []), ...columns(points), showlegend: false };
}

const placeOf = (sensor, now) => (sensor.places.findLast(([instant]) => instant <= now) ?? sensor.places[0])?.slice(1);

// Sensors with their views, and what they detected since the instant before. Bearings are rays.
function sensorTraces(sensors, now) {
  const [places, views, points, rays] = [[], [], [], []];
  for (const sensor of sensors) {
    const place = placeOf(sensor, now);
    if (place) places.push(place);
    if (place && sensor.view[0].length) views.push(...sensor.view[0].map((x, i) => [place[0] + x, place[1] + sensor.view[1][i]]), null);
    for (const [, ...point] of sensor.detections.filter(([instant]) => instant === now)) {
      if (sensor.rays) rays.push(place, point, null);
      else points.push(point);
    }
  }
  const traces = [
    { name: "views", ...columns(views), mode: "lines", fill: "toself", fillcolor: "rgba(89,99,110,0.04)", line: { color: "#b6bec7", width: 1 } },
    { name: "bearings", ...columns(rays), mode: "lines", line: { color: "#d9b86a", width: 1 } },
    { name: "detections", ...columns(points), mode: "markers", marker: { symbol: "x-thin-open", size: 5, color: "#8a939d" } },
    { name: "sensors", ...columns(places), mode: "markers", marker: { symbol: "triangle-up", size: 11, color: SENSOR } },
  ];
  return traces.filter((trace) => trace.x.length).map((trace) => ({ ...trace, hoverinfo: "skip" }));
}

// Sensors, true targets and the last estimator's tracks, each where no earlier label stands.
function labels({ layers, sensors }, now, present, metresPerPixel) {
  const wanted = sensors.map((sensor) => [sensor.name, placeOf(sensor, now), SENSOR]).filter(([, place]) => place);
  for (const i of new Set([0, layers.length - 1])) {
    const { names, track, x, y, style } = layers[i];
    const unknown = present[i].filter((row) => !i || !Object.values(layers[0].names).includes(names[track[row]]) || layers[0].xx);
    wanted.push(...unknown.slice(0, 200).map((row) => [names[track[row]], [x[row], y[row]], style.marker.color]));
  }
  const taken = wanted.map(([, [x, y]]) => ({ across: x / metresPerPixel, up: y / metresPerPixel, width: 8 }));
  for (const [name, [x, y], color] of wanted) {
    const [across, width] = [x / metresPerPixel, 6.4 * name.length + 6];
    const isFree = (up) => taken.every((box) => Math.abs(box.up - up) > 15 || Math.abs(box.across - across) > (box.width + width) / 2);
    const shift = [16, -16, 32, -32].find((pixels) => isFree(y / metresPerPixel + pixels));
    if (shift) taken.push({ across, width, up: y / metresPerPixel + shift, label: { x, y, yshift: shift, text: asText(name), font: { size: 11, color } } });
  }
  return taken.slice(wanted.length).map(({ label }) => ({ ...label, showarrow: false, borderpad: 0, bgcolor: "rgba(255,255,255,0.8)" }));
}

function extent(traces, key) {
  const values = traces.flatMap((trace) => trace[key]).filter((value) => value !== null);
  const [low, high] = [Math.min, Math.max].map((pick) => values.reduce((a, b) => pick(a, b), values[0] ?? 0));
  return [(low + high) / 2, Math.max(1e-3, high - low)];
}

function drawPlane(id, map, now, present, traces, [x, width], [y, height], more = {}) {
  const across = document.getElementById(id).clientWidth;
  const pixels = [across - 66, Math.min(across > 700 && id === "overview" ? 620 : 400, across - 50)];
  const metresPerPixel = Math.max(width / (pixels[0] - 70), height / (pixels[1] - 60));
  const range = (middle, size) => [-0.5, 0.5].map((side) => middle + side * size * metresPerPixel);
  const markers = map.layers.map((layer, i) => dots(layer, present[i]));
  draw(id, [...traces, ...markers], {
    annotations: labels(map, now, present, metresPerPixel),
    height: pixels[1] + 54,
    hovermode: "closest",
    xaxis: { title: { text: "x (m)" }, range: range(x, pixels[0]) },
    yaxis: { title: { text: "y (m)" }, range: range(y, pixels[1]), scaleanchor: "x" },
    ...more,
  });
}

function offerTracks(layer) {
  const [chosen, numbers] = [follow.value, [...new Set(layer.track)].map(String)];
  if (numbers.join() === [...follow.options].map((option) => option.value).join()) return;
  follow.replaceChildren();
  numbers.forEach((number) => (add(follow, "option", layer.names[number]).value = number));
  if (numbers.includes(chosen)) follow.value = chosen;
}

function drawMap(map, now) {
  const { layers, sensors } = map;
  const present = layers.map((layer) => rowsWhere(layer, (row) => layer.instant[row] === now));
  const whole = [...sensorTraces(sensors, now), ...layers.map((layer) => ({ ...trails(layer, rowsWhere(layer, () => true)), meta: layer.centre }))];
  const without = (...names) => whole.filter((trace) => !names.includes(trace.name) || trace.legendgroup);
  const breadth = (traces) => Math.max(extent(traces, "x")[1], extent(traces, "y")[1]);
  const [wide, tight] = [without("bearings", "detections"), without("bearings", "detections", "views")];
  const framed = breadth(wide) > 2 * breadth(tight) ? tight : wide; // long views must not shrink the tracks to a dot
  drawPlane("overview", map, now, present, whole, extent(framed, "x"), extent(framed, "y"), { uirevision: "kept" });

  const lead = layers[0];
  offerTracks(lead);
  const own = rowsWhere(lead, (row) => lead.track[row] === Number(follow.value));
  const at = own.findLast((row) => lead.instant[row] <= now) ?? own[0];
  const nearest = layers.flatMap((layer, i) => {
    const apart = (row) => Math.hypot(layer.x[row] - lead.x[at], layer.y[row] - lead.y[at]);
    const [row] = layer.xx ? present[i].toSorted((a, b) => apart(a) - apart(b)) : [];
    return row === undefined ? [] : [Math.sqrt(Math.max(layer.xx[row], layer.yy[row]))];
  });
  const sigmas = nearest.sort((a, b) => a - b);
  const size = Math.max(9 * (sigmas[sigmas.length >> 1] ?? 10), Math.min(6 * (sigmas.at(-1) ?? 0), 100 * (sigmas[0] ?? 0)));
  const near = layers.map((layer) => trails(layer, rowsWhere(layer, (row) => layer.instant[row] <= now && layer.instant[row] > now - RECENT)));
  const faint = near.map((trace, i) => ({ ...trace, opacity: layers[i].xx ? 0.35 : 1, showlegend: !layers[i].xx }));
  const rings = layers.map((layer, i) => ({ ...ellipses(layer, present[i]), showlegend: Boolean(layer.xx) }));
  drawPlane("close-up", map, now, present, [...sensorTraces(sensors, now).map((trace) => ({ ...trace, fill: undefined })), ...faint, ...rings], [lead.x[at], size], [lead.y[at], size]);
}
