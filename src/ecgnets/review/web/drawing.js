// What all canvases and panels share. Text from the recording only ever goes in as text.

const COLOURS = data.colours;
const INK = "#1c1c1c";
const FAINT = "#666";
const isRhythm = ({ kind }) => ["afib", "aflutter", "other"].includes(kind);
const isUnusable = (stretch) => !isRhythm(stretch) && stretch.kind !== "pause";
const byId = (id) => document.getElementById(id);
const clamp = (value, low, high) => Math.max(Math.min(value, high), low);

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function labelElement(label) {
  return element("span", { className: `label label-${label}` }, label);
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
  if (stretch.kind === "pause") return "#b58ac6";
  if (stretch.kind === "other") return "#fff";
  if (stretch.kind !== "aflutter") return "rgba(110, 110, 110, 0.3)";
  const tile = element("canvas", { width: 6, height: 6 });
  drawLine(tile.getContext("2d"), [6, 0], (i) => 6 * i, (y) => y, "#333", 1.5);
  return context.createPattern(tile, "repeat");
}

/** The user's own have a frame, and lie over the model's. */
function drawStretchBar(context, stretch, left, top, width, height) {
  if (stretch.isOwn) fillBox(context, "#fff", left, top, width, height);
  fillBox(context, isUnusable(stretch) ? "#aaa" : stretchStyle(context, stretch), left, top, Math.max(width, 1), height);
  if (stretch.isOwn) {
    Object.assign(context, { strokeStyle: INK, lineWidth: 1 });
    context.strokeRect(left, top + 0.5, width, height - 1);
  }
  const style = stretch.kind === "afib" ? { colour: "#fff" } : { halo: stretch.kind === "aflutter" };
  if (width > 7 * stretch.words.length) drawText(context, stretch.words, left + 4, top + height / 2, { ...style, font: "11px" });
}

/** The least and the greatest of the values, but for a share of outliers at each end. */
function rangeOf(values, outliers = 0) {
  const sorted = Float64Array.from(values.filter(Number.isFinite)).sort();
  const dropped = Math.floor(outliers * sorted.length);
  return sorted.length ? [sorted[dropped], sorted[sorted.length - 1 - dropped]] : [0, 0];
}

/** The seconds of up to `most` marks at round times of the clock. */
function timeMarks(startS, stopS, most) {
  const steps = [1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600];
  const step = steps.find((each) => (stopS - startS) / each <= most) ?? 43200;
  const offsetS = data.clockOffsetS ?? 0;
  const marks = [];
  for (let s = Math.ceil((Math.max(startS, 0) + offsetS) / step) * step - offsetS; s < stopS; s += step) marks.push(s);
  return marks;
}
