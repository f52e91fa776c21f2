// The signal on ECG paper, whose large squares are 0.2 s wide and as high, and the labels above it.
// Many leads stand in two columns, which show the same seconds.

const MOST_LEADS_IN_A_COLUMN = 6;
const COLUMNS = data.leads.length > MOST_LEADS_IN_A_COLUMN ? 2 : 1;
const LEADS_IN_A_COLUMN = Math.ceil(data.leads.length / COLUMNS);
const LEAST_LEAD_HEIGHT = 36;
// From the top of the labels' canvas: the times, the labels, the intervals, and the bars of the stretches.
const LABEL_Y = 23;
const INTERVAL_Y = 39;
const BAR_TOP = 45;
const LABELS_HEIGHT = 59;

const strip = {
  drawings: 0,

  /** Of one column. */
  get width() { return byId("paper").clientWidth / COLUMNS; },
  get leadHeight() { return Math.max(Math.floor(byId("paper").clientHeight / LEADS_IN_A_COLUMN), LEAST_LEAD_HEIGHT); },
  square(view) { return (this.width / view.seconds) * data.paper.squareS; },
  /** `anchor` is where a drag began: it stays in that column. */
  sampleAt(x, view, anchor = x) {
    const left = Math.floor(anchor / this.width) * this.width;
    return view.start + ((x - left) / this.width) * view.seconds * data.fs;
  },

  async draw(view) {
    const drawing = ++this.drawings;
    const stop = view.start + view.seconds * data.fs;
    const signal = await readSignal(view.start, stop);
    if (drawing !== this.drawings) return;
    const { leadHeight } = this;
    const height = leadHeight * LEADS_IN_A_COLUMN;
    // A scroll bar may come with the height, and take from the width.
    byId("signal").style.height = `${height}px`;
    const { width } = this;
    const frame = {
      width,
      height,
      leadHeight,
      stop,
      square: this.square(view),
      xOf: (sample) => ((sample - view.start) / (stop - view.start)) * width,
      stretches: allStretches().filter(({ start, end }) => start * data.fs < stop && end * data.fs > view.start),
    };
    const paper = freshContext(byId("signal"), COLUMNS * width, height);
    const labels = freshContext(byId("labels"), COLUMNS * width, LABELS_HEIGHT);
    for (let column = 0; column < COLUMNS; column++) {
      inColumn(paper, column, width, () => drawColumn(paper, view, frame, signal, column));
      inColumn(labels, column, width, () => drawLabels(labels, view, frame));
    }
    const scale = `large square: ${data.paper.squareS} s × ${view.squareMv} mV`;
    drawText(paper, scale, COLUMNS * width - 6, Math.min(height, byId("paper").clientHeight) - 7, { align: "right", colour: FAINT, font: "11px", halo: true });
    byId("signal").dataset.start = view.start;
  },
};

function inColumn(context, column, width, draw) {
  context.save();
  context.translate(column * width, 0);
  context.beginPath();
  context.rect(0, 0, width, context.canvas.height);
  context.clip();
  draw();
  if (column) fillBox(context, FAINT, 0, 0, 2, context.canvas.height);
  context.restore();
}

function drawColumn(context, view, { width, height, leadHeight, square, xOf, stretches }, signal, column) {
  drawGrid(context, width, height, square, (view.start / data.fs / data.paper.squareS) % 1);
  for (const stretch of stretches.filter(isUnusable)) {
    const left = xOf(stretch.start * data.fs);
    fillBox(context, stretchStyle(context, stretch), left, 0, xOf(stretch.end * data.fs) - left, height);
  }
  if (view.selected !== null && !view.span) {
    const isBeat = Boolean(edits.labelAt(view.selected));
    const half = isBeat ? Math.max(square / 2, 4) : 1;
    fillBox(context, `rgba(0, 114, 178, ${isBeat ? 0.18 : 1})`, xOf(view.selected) - half, 0, 2 * half, height);
  }
  const first = column * LEADS_IN_A_COLUMN;
  signal.leads.slice(first, first + LEADS_IN_A_COLUMN).forEach((values, row) => {
    const [low, high] = rangeOf(values, 0.003);
    const yOf = (mv) => (row + 0.5) * leadHeight - ((mv - (low + high) / 2) / view.squareMv) * square;
    drawLine(context, values, (i) => xOf(signal.start + i * data.packing.stride), yOf, INK, 1.2);
    drawText(context, data.leads[first + row].name, 6, row * leadHeight + 12, { font: "bold 13px", halo: true, most: 300 });
  });
  if (view.span) drawCaliper(context, view, xOf, height);
}

function drawCaliper(context, view, xOf, height) {
  const [left, right] = spanEdges(view).map(xOf);
  fillBox(context, "rgba(0, 121, 90, 0.1)", left, 0, right - left, height);
  for (const x of [left, right]) fillBox(context, COLOURS.F, x - 0.5, 0, 1.5, height);
  for (const y of view.span.heights ?? []) fillBox(context, COLOURS.F, left, y, right - left, 1);
}

function drawGrid(context, width, height, square, phase) {
  const lines = (step, colour) => {
    for (let x = -phase * square; x < width; x += step) fillBox(context, colour, Math.round(x), 0, 1, height);
    for (let y = 0; y < height; y += step) fillBox(context, colour, 0, Math.round(y), width, 1);
  };
  if (square >= 15) lines(square / 5, data.paper.fine);
  lines(square, square >= 5 ? data.paper.bold : data.paper.fine);
}

function drawLabels(context, view, { stop, xOf, stretches }) {
  for (const seconds of timeMarks(view.start / data.fs, stop / data.fs, 12 / COLUMNS)) {
    fillBox(context, FAINT, xOf(seconds * data.fs), 1, 1, 11);
    drawText(context, clockTime(seconds), xOf(seconds * data.fs) + 4, 7, { colour: FAINT, font: "11px" });
  }
  for (const stretch of stretches) {
    const left = Math.max(xOf(stretch.start * data.fs), 0);
    const width = xOf(Math.min(stretch.end * data.fs, stop)) - left;
    drawStretchBar(context, stretch, left, BAR_TOP, width, LABELS_HEIGHT - BAR_TOP);
  }
  const found = data.samples.slice(beatFrom(view.start), beatFrom(stop) + 1);
  const extras = edits.extras.filter((extra) => extra >= view.start && extra < stop);
  // Where each interval's digits begin is kept clear of the last one's.
  let freeFrom = -Infinity;
  for (const sample of [...found, ...extras]) {
    const beat = beatAt(sample);
    drawLabel(context, sample, beat, xOf(sample));
    const intervalMs = data.intervalsMs[beat];
    const middle = xOf(sample - (intervalMs / 2000) * data.fs);
    const half = 3.3 * String(intervalMs).length;
    if (intervalMs && middle - half >= freeFrom) {
      drawText(context, intervalMs, middle, INTERVAL_Y, { colour: FAINT, align: "center", font: "10px" });
      freeFrom = middle + half;
    }
  }
}

function drawLabel(context, sample, beat, x) {
  const label = edits.labelAt(sample);
  const isOwn = edits.bySample.has(sample);
  let mark = "";
  if (!isOwn && inferred.has(beat)) mark = "*";
  else if (!isOwn && data.confidence[beat] < DOUBTFUL_PERCENT) mark = "?";
  const font = label === "N" ? "14px" : "bold 16px";
  drawText(context, label === ARTEFACT ? "×" : label + mark, x, LABEL_Y, { colour: COLOURS[label], align: "center", font });
  if (isOwn) {
    Object.assign(context, { strokeStyle: INK, lineWidth: 1 });
    context.strokeRect(Math.round(x) - 9.5, LABEL_Y - 9.5, 19, 18);
  }
}
