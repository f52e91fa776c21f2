// What all canvases and panels share. Text from the recording only ever goes in as text.

// After Okabe and Ito, dark enough for letters. Nothing is told by colour alone.
const COLOURS = { N: "#0072B2", S: "#A86A00", V: "#C24A00", F: "#00795A", Q: "#A8457E", [ARTEFACT]: "#666" };
const INK = "#1c1c1c";
const FAINT = "#666";
const STRETCH_NAMES = {
  afib: "atrial fibrillation", aflutter: "atrial flutter", missing: "missing", flat: "flat", noise: "noise",
  no_beats: "no beats", ventricular_flutter: "ventricular flutter?",
};
const isRhythm = (stretch) => stretch.kind === "afib" || stretch.kind === "aflutter";
const byId = (id) => document.getElementById(id);
const clamp = (value, low, high) => Math.max(Math.min(value, high), low);

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function labelElement(label) {
  const made = element("span", { className: "label" }, label);
  made.style.color = COLOURS[label];
  return made;
}

/** Size and clear a canvas, and return its context in CSS pixels. */
function freshContext(canvas, width, height) {
  const ratio = window.devicePixelRatio;
  canvas.width = Math.round(width * ratio);
  canvas.height = Math.round(height * ratio);
  Object.assign(canvas.style, { width: `${width}px`, height: `${height}px` });
  const context = canvas.getContext("2d");
  context.scale(ratio, ratio);
  context.textBaseline = "middle";
  context.lineJoin = "round";
  return context;
}

function drawText(context, text, x, y, { colour = INK, align = "left", font = "12px", halo = false, most } = {}) {
  Object.assign(context, { font: `${font} system-ui, sans-serif`, textAlign: align, fillStyle: colour });
  if (halo) {
    Object.assign(context, { strokeStyle: "#fff", lineWidth: 4 });
    context.strokeText(text, x, y, most);
  }
  context.fillText(text, x, y, most);
}

/** A line through the values, with gaps where one is null or NaN. */
function drawLine(context, values, xOf, yOf, colour, width = 1, dashes = []) {
  context.beginPath();
  let isDown = false;
  values.forEach((value, index) => {
    const isKnown = Number.isFinite(value);
    if (isKnown) context[isDown ? "lineTo" : "moveTo"](xOf(index), yOf(value));
    isDown = isKnown;
  });
  Object.assign(context, { strokeStyle: colour, lineWidth: width });
  context.setLineDash(dashes);
  context.stroke();
  context.setLineDash([]);
}

function fillBox(context, style, x, y, width, height) {
  context.fillStyle = style;
  context.fillRect(x, y, width, height);
}

/** Fibrillation is solid, flutter is hatched, and an unusable stretch is pale. */
function stretchStyle(context, stretch) {
  if (stretch.kind === "afib") return "#333";
  if (stretch.kind !== "aflutter") return "rgba(110, 110, 110, 0.3)";
  const tile = element("canvas", { width: 6, height: 6 });
  drawLine(tile.getContext("2d"), [6, 0], (i) => 6 * i, (y) => y, "#333", 1.5);
  return context.createPattern(tile, "repeat");
}

/** The least and the greatest of the values, but for a share of outliers at each end. */
function rangeOf(values, outliers = 0) {
  const sorted = Float64Array.from(values.filter(Number.isFinite)).sort();
  const dropped = Math.floor(outliers * sorted.length);
  return sorted.length ? [sorted[dropped], sorted[sorted.length - 1 - dropped]] : [0, 0];
}

/** A round step between marks on a time axis, in seconds. */
function timeStep(seconds, most) {
  const steps = [1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600];
  return steps.find((step) => seconds / step <= most) ?? 43200;
}
