// The slider picks the map's instant.
const slider = document.getElementById("instant");

function showInstant() {
  document.getElementById("now").textContent = `${data.map.times[slider.value]} s`;
  drawMap(data.map, Number(slider.value));
}

if (data.map.layers.length) {
  Object.assign(slider, { max: data.map.times.length - 1, oninput: showInstant }).value = data.map.times.length >> 1;
  document.getElementById("planes").classList.toggle("stacked", new Set(data.map.layers[0].track).size > 4);
  follow.onchange = showInstant;
  showInstant();
} else {
  document.getElementById("map").hidden = true;
}
