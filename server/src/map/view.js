// The page: its panels, and panning and zooming. Values reach it only as text.
/* global classify, Layer */

const EQUATOR_METRES = 40075016.7;
const TILE = 256;
const DEEPEST_TILES = 19;
const byId = (id) => document.getElementById(id);
const settings = JSON.parse(byId("settings").textContent);
const source = byId("features").textContent;
const rows = JSON.parse(source).features;
const features = rows.filter((feature) => feature.geometry);
const canvas = document.querySelector("canvas");

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

const coloredValue = (feature) => (settings.color === null ? "" : (feature.properties[settings.color] ?? null));
const { classes, classOf } = classify(features.map(coloredValue));
const layer = new Layer(features, classes.map(({ color }) => color), (feature) => classOf(coloredValue(feature)));

/** The world's position at the top left, and CSS pixels per unit. */
const view = { x: 0, y: 0, scale: TILE };
let isDrawing = false;

function fillPanels() {
  document.title = settings.title ?? "Map";
  document.querySelector("h1").textContent = settings.title;
  const unplaced = rows.length - features.length;
  byId("count").textContent = `${features.length.toLocaleString("en")} shown${unplaced ? `, ${unplaced.toLocaleString("en")} without a place` : ""}`;
  byId("attribution").textContent = settings.attribution;
  const entries = classes.map(({ color, label }) => {
    const swatch = element("i");
    swatch.style.background = color;
    return element("div", swatch, label);
  });
  byId("legend").append(element("h2", settings.color ?? ""), ...entries);
  byId("legend").hidden = settings.color === null;
}

function redraw() {
  byId("tooltip").hidden = true;
  if (isDrawing) return;
  isDrawing = true;
  requestAnimationFrame(() => {
    isDrawing = false;
    const ratio = Math.min(devicePixelRatio, 2);
    const [width, height] = [innerWidth, innerHeight].map((length) => Math.max(Math.round(length * ratio), 1));
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    layer.draw(canvas.getContext("2d"), { ...view, scale: view.scale * ratio, ratio });
    drawScale();
    if (settings.tiles) drawTiles();
  });
}

function drawScale() {
  const middle = Math.min(Math.max(view.y + innerHeight / 2 / view.scale, 0), 1);
  const metresPerPixel = EQUATOR_METRES / view.scale / Math.cosh(2 * Math.PI * (0.5 - middle));
  const decade = 10 ** Math.floor(Math.log10(130 * metresPerPixel));
  const metres = [5, 2, 1].map((step) => step * decade).find((length) => length <= 130 * metresPerPixel);
  byId("scale").style.width = `${metres / metresPerPixel}px`;
  byId("scale").textContent = metres >= 1000 ? `${metres / 1000} km` : `${metres} m`;
}

function drawTiles() {
  const z = Math.min(Math.max(Math.round(Math.log2(view.scale / TILE)), 0), DEEPEST_TILES);
  const [count, size] = [2 ** z, view.scale / 2 ** z];
  const shown = new Map([...byId("tiles").children].map((image) => [image.dataset.url, image]));
  const wanted = [];
  for (let y = Math.max(Math.floor(view.y * count), 0); y < count && y * size < view.y * view.scale + innerHeight; y++) {
    for (let x = Math.max(Math.floor(view.x * count), 0); x < count && x * size < view.x * view.scale + innerWidth; x++) {
      const url = settings.tiles.replace("{z}", z).replace("{x}", x).replace("{y}", y);
      const image = shown.get(url) ?? Object.assign(element("img"), { src: url, alt: "" });
      image.dataset.url = url;
      const [left, top] = [x * size - view.x * view.scale, y * size - view.y * view.scale];
      Object.assign(image.style, { left: `${left}px`, top: `${top}px`, width: `${size + 0.5}px`, height: `${size + 0.5}px` });
      wanted.push(image);
    }
  }
  byId("tiles").replaceChildren(...wanted);
}

function fit() {
  const [west, north, east, south] = features.length > 0 ? layer.box : [0, 0, 1, 1];
  view.scale = Math.min((0.88 * innerWidth) / (east - west), (0.88 * innerHeight) / (south - north), TILE * 2 ** 17);
  view.x = (west + east - innerWidth / view.scale) / 2;
  view.y = (north + south - innerHeight / view.scale) / 2;
  redraw();
}

function pan(right, down) {
  view.x -= right / view.scale;
  view.y -= down / view.scale;
  redraw();
}

/** Keeps the place under one pixel where it is. */
function zoom(factor, left = innerWidth / 2, top = innerHeight / 2) {
  pan(-left, -top);
  view.scale = Math.min(Math.max(view.scale * factor, TILE / 2), TILE * 2 ** 23);
  pan(left, top);
}

let lines;

/** Reads the feature's line again, to show each number with the digits that the query gave. */
function exactProperties(feature) {
  lines ??= source.split(/,?\n(?={"type":"Feature"|]}\n$)/);
  const keepDigits = (_, value, context) => (typeof value === "number" ? (context?.source ?? value) : value);
  return JSON.parse(lines[rows.indexOf(feature) + 1], keepDigits).properties;
}

function showTooltip({ clientX, clientY }) {
  const tooltip = byId("tooltip");
  const feature = layer.featureAt(view.x + clientX / view.scale, view.y + clientY / view.scale, 8 / view.scale);
  const entries = Object.entries(feature ? exactProperties(feature) : {});
  const text = (value) => (value === null ? "" : typeof value === "object" ? JSON.stringify(value) : String(value));
  tooltip.replaceChildren(...entries.map(([name, value]) => element("tr", element("th", name), element("td", text(value).slice(0, 500)))));
  tooltip.hidden = entries.length === 0;
  tooltip.style.left = `${Math.max(Math.min(clientX + 14, innerWidth - tooltip.offsetWidth - 4), 0)}px`;
  tooltip.style.top = `${Math.max(Math.min(clientY + 14, innerHeight - tooltip.offsetHeight - 4), 0)}px`;
}

const pointers = new Map();
canvas.onpointerdown = (event) => {
  canvas.setPointerCapture(event.pointerId);
  pointers.set(event.pointerId, event);
  showTooltip(event);
};
canvas.onpointerup = canvas.onpointercancel = (event) => pointers.delete(event.pointerId);
canvas.onpointermove = (event) => {
  const before = pointers.get(event.pointerId);
  if (!before) return showTooltip(event);
  const other = [...pointers.values()].find((pointer) => pointer !== before);
  const apart = (pointer) => Math.hypot(pointer.clientX - other.clientX, pointer.clientY - other.clientY) || 1;
  if (other) zoom(apart(event) / apart(before), other.clientX, other.clientY);
  else pan(event.clientX - before.clientX, event.clientY - before.clientY);
  pointers.set(event.pointerId, event);
};
canvas.onwheel = (event) => {
  event.preventDefault();
  zoom(2 ** (-event.deltaY * (event.deltaMode ? 0.06 : 0.003)), event.clientX, event.clientY);
};
canvas.ondblclick = (event) => zoom(2, event.clientX, event.clientY);
canvas.onkeydown = ({ key }) => {
  const step = { ArrowLeft: [80, 0], ArrowRight: [-80, 0], ArrowUp: [0, 80], ArrowDown: [0, -80] }[key];
  if (step) pan(...step);
  else zoom({ "+": 2, "=": 2, "-": 0.5 }[key] ?? 1);
};
byId("in").onclick = () => zoom(2);
byId("out").onclick = () => zoom(0.5);
byId("fit").onclick = fit;
addEventListener("resize", redraw);
fillPanels();
fit();
