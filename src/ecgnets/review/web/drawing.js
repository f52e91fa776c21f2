// What all canvases and panels share. Text from the recording only ever goes in as text.

const COLOURS = data.colours;
const INK = "#1c1c1c";
const FAINT = "#666";
const DASHES = [4, 3];
// The intervals in s at which a time axis may have its marks.
const MARK_STEPS_S = [1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600, 43200];
// About the width of a letter on a stretch's bar.
const LETTER_PIXELS = 7;

const isRhythm = ({ kind }) => ["afib", "aflutter", "other"].includes(kind);
const isUnusable = (stretch) => !isRhythm(stretch) && stretch.kind !== "pause";
const byId = (id) => document.getElementById(id);
const clamp = (value, low, high) => Math.max(Math.min(value, high), low);
const withinPage = (sample) => clamp(sample, spanStart, spanStop);
const small = (text) => element("small", {}, text);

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

/** `halo` lays white around the letters, and `most` is a width into which they are squeezed. */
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
  let isPenDown = false;
  values.forEach((value, index) => {
    const isKnown = Number.isFinite(value);
    if (isKnown && isPenDown) context.lineTo(xOf(index), yOf(value));
    else if (isKnown) context.moveTo(xOf(index), yOf(value));
    isPenDown = isKnown;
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

function frameBox(context, x, y, width, height) {
  context.strokeStyle = INK;
  context.lineWidth = 1;
  context.strokeRect(x, y, width, height);
}

/** Fibrillation is solid, flutter is hatched, and an unusable stretch is pale. */
function stretchStyle(context, stretch) {
  if (stretch.kind === "afib") return "#333";
  if (stretch.kind === "pause") return "#b58ac6";
  if (stretch.kind === "other") return "#fff";
  if (stretch.kind !== "aflutter") return "rgba(110, 110, 110, 0.3)";

  const side = 6;
  const tile = element("canvas", { width: side, height: side });
  drawLine(tile.getContext("2d"), [side, 0], (index) => side * index, (y) => y, "#333", 1.5);
  return context.createPattern(tile, "repeat");
}

/** The user's own have a frame, and lie over the model's. */
function drawStretchBar(context, stretch, left, top, width, height) {
  if (stretch.isOwn) fillBox(context, "#fff", left, top, width, height);
  const fill = isUnusable(stretch) ? "#aaa" : stretchStyle(context, stretch);
  fillBox(context, fill, left, top, Math.max(width, 1), height);
  if (stretch.isOwn) frameBox(context, left, top + 0.5, width, height - 1);

  const wordsFit = width > LETTER_PIXELS * stretch.words.length;
  if (!wordsFit) return;
  const style = { font: "11px", colour: stretch.kind === "afib" ? "#fff" : INK, halo: stretch.kind === "aflutter" };
  drawText(context, stretch.words, left + 4, top + height / 2, style);
}

/** The least and the greatest of the values, but for a share of outliers at each end. */
function rangeOf(values, outliers = 0) {
  const sorted = Float64Array.from(values.filter(Number.isFinite)).sort();
  if (!sorted.length) return [0, 0];
  const dropped = Math.floor(outliers * sorted.length);
  return [sorted[dropped], sorted[sorted.length - 1 - dropped]];
}

/** The seconds of up to `most` marks at round times of the clock. */
function timeMarks(startS, stopS, most) {
  const stepS = MARK_STEPS_S.find((each) => (stopS - startS) / each <= most) ?? MARK_STEPS_S.at(-1);
  const offsetS = data.clockOffsetS ?? 0;
  const firstOnClockS = Math.ceil((Math.max(startS, 0) + offsetS) / stepS) * stepS;
  const marks = [];
  for (let seconds = firstOnClockS - offsetS; seconds < stopS; seconds += stepS) marks.push(seconds);
  return marks;
}
