// The signal on ECG paper, whose large squares are 0.2 s wide and as high, and the labels above it.
// Many leads stand in two columns, which show the same seconds.

// On ECG paper a large square is 5 mm, and so 0.5 mV at the usual 10 mm/mV.
const SQUARE_MM = 5;
const USUAL_SQUARE_MV = 0.5;
const MOST_LEADS_IN_A_COLUMN = 6;
const COLUMNS = data.leads.length > MOST_LEADS_IN_A_COLUMN ? 2 : 1;
const LEADS_IN_A_COLUMN = Math.ceil(data.leads.length / COLUMNS);
const LEAST_LEAD_HEIGHT = 36;
// From the top of the labels' canvas: the times, the labels, the intervals, and the bars of the stretches.
const LABEL_Y = 23;
const INTERVAL_Y = 39;
const BAR_TOP = 45;
const LABELS_HEIGHT = 59;
// A lead is centred in its room without this share of its extremes.
const LEAD_OUTLIERS = 0.003;
// In a large square of fewer pixels, the small squares are left out, and then its own lines are drawn pale.
const LEAST_SQUARE_FOR_FINE = 15;
const LEAST_SQUARE_FOR_BOLD = 5;
const MOST_TIME_MARKS = 12;
// Half the width of a digit of an interval, with a little room.
const HALF_DIGIT_PIXELS = 3.3;

const strip = {
  /** Counts the calls of `draw`, so that a slow one does not paint over a later one. */
  drawings: 0,

  /** Of one column. */
  get width() { return byId("paper").clientWidth / COLUMNS; },

  get leadHeight() {
    const room = Math.floor(byId("paper").clientHeight / LEADS_IN_A_COLUMN);
    return Math.max(room, LEAST_LEAD_HEIGHT);
  },

  /** The side of a large square, in pixels. */
  square(view) {
    return (this.width / view.seconds) * data.paper.squareS;
  },

  /** `anchor` is where a drag began: it stays in that column. */
  sampleAt(x, view, anchor = x) {
    const columnLeft = Math.floor(anchor / this.width) * this.width;
    const share = (x - columnLeft) / this.width;
    return view.start + share * view.seconds * data.fs;
  },

  async draw(view) {
    this.drawings += 1;
    const drawing = this.drawings;
    const signal = await readSignal(view.start, view.stop);
    if (drawing !== this.drawings) return;

    const frame = this.layOut(view);
    const paper = freshContext(byId("signal"), COLUMNS * frame.width, frame.height);
    const labels = freshContext(byId("labels"), COLUMNS * frame.width, LABELS_HEIGHT);
    for (let column = 0; column < COLUMNS; column++) {
      inColumn(paper, column, frame.width, () => drawColumn(paper, view, frame, signal, column));
      inColumn(labels, column, frame.width, () => drawLabels(labels, view, frame));
    }
    drawScale(paper, view, frame);
    byId("signal").dataset.start = view.start;
  },

  /** Size the canvas, and return the frame of a column: its measures, and the stretches in sight. */
  layOut(view) {
    const { leadHeight } = this;
    const height = leadHeight * LEADS_IN_A_COLUMN;
    // A scroll bar may come with the height, and take from the width.
    byId("signal").style.height = `${height}px`;
    const { width } = this;
    const isInSight = ({ start, end }) => start * data.fs < view.stop && end * data.fs > view.start;
    return {
      width,
      height,
      leadHeight,
      square: this.square(view),
      xOf: (sample) => ((sample - view.start) / (view.stop - view.start)) * width,
      stretches: allStretches().filter(isInSight),
    };
  },
};

function drawScale(context, view, { width, height }) {
  const scale = `large square: ${data.paper.squareS} s × ${view.squareMv} mV`;
  const visibleHeight = Math.min(height, byId("paper").clientHeight);
  const style = { align: "right", colour: FAINT, font: "11px", halo: true };
  drawText(context, scale, COLUMNS * width - 6, visibleHeight - 7, style);
}

/** Call `draw` with the origin at a column's corner, and keep it within that column. */
function inColumn(context, column, width, draw) {
  context.save();
  context.translate(column * width, 0);
  context.beginPath();
  context.rect(0, 0, width, context.canvas.height);
  context.clip();
  draw();
  if (column > 0) fillBox(context, FAINT, 0, 0, 2, context.canvas.height);
  context.restore();
}

function drawColumn(context, view, frame, signal, column) {
  const { height, leadHeight, square, xOf } = frame;
  drawGrid(context, view, frame);
  for (const stretch of frame.stretches.filter(isUnusable)) {
    const left = xOf(stretch.start * data.fs);
    const right = xOf(stretch.end * data.fs);
    fillBox(context, stretchStyle(context, stretch), left, 0, right - left, height);
  }
  if (view.selected !== null && !view.span) drawSelected(context, view.selected, frame);

  const firstLead = column * LEADS_IN_A_COLUMN;
  const xOfValue = (index) => xOf(signal.start + index * data.packing.stride);
  signal.leads.slice(firstLead, firstLead + LEADS_IN_A_COLUMN).forEach((values, row) => {
    const [low, high] = rangeOf(values, LEAD_OUTLIERS);
    const middleMv = (low + high) / 2;
    const yOf = (mv) => (row + 0.5) * leadHeight - ((mv - middleMv) / view.squareMv) * square;
    drawLine(context, values, xOfValue, yOf, INK, 1.2);

    const { name } = data.leads[firstLead + row];
    drawText(context, name, 6, row * leadHeight + 12, { font: "bold 13px", halo: true, most: 300 });
  });
  if (view.span) drawCaliper(context, view, frame);
}

/** A shade behind a selected beat, or a line at a bare place. */
function drawSelected(context, sample, { height, square, xOf }) {
  const isBeat = Boolean(edits.labelAt(sample));
  const halfWidth = isBeat ? Math.max(square / 2, 4) : 1;
  const opacity = isBeat ? 0.18 : 1;
  fillBox(context, `rgba(0, 114, 178, ${opacity})`, xOf(sample) - halfWidth, 0, 2 * halfWidth, height);
}

function drawCaliper(context, view, { height, xOf }) {
  const [left, right] = spanEdges(view).map(xOf);
  fillBox(context, "rgba(0, 121, 90, 0.1)", left, 0, right - left, height);
  for (const x of [left, right]) fillBox(context, COLOURS.F, x - 0.5, 0, 1.5, height);
  for (const y of view.span.heights ?? []) fillBox(context, COLOURS.F, left, y, right - left, 1);
}

function drawGrid(context, view, { width, height, square }) {
  // The paper moves with the signal, so its first square is cut.
  const cutShare = (view.start / data.fs / data.paper.squareS) % 1;
  const drawLines = (step, colour) => {
    for (let x = -cutShare * square; x < width; x += step) fillBox(context, colour, Math.round(x), 0, 1, height);
    for (let y = 0; y < height; y += step) fillBox(context, colour, 0, Math.round(y), width, 1);
  };
  if (square >= LEAST_SQUARE_FOR_FINE) drawLines(square / 5, data.paper.fine);
  drawLines(square, square >= LEAST_SQUARE_FOR_BOLD ? data.paper.bold : data.paper.fine);
}

function drawLabels(context, view, { xOf, stretches }) {
  for (const seconds of timeMarks(view.start / data.fs, view.stop / data.fs, MOST_TIME_MARKS / COLUMNS)) {
    const x = xOf(seconds * data.fs);
    fillBox(context, FAINT, x, 1, 1, 11);
    drawText(context, clockTime(seconds), x + 4, 7, { colour: FAINT, font: "11px" });
  }
  for (const stretch of stretches) {
    const left = Math.max(xOf(stretch.start * data.fs), 0);
    const right = xOf(Math.min(stretch.end * data.fs, view.stop));
    drawStretchBar(context, stretch, left, BAR_TOP, right - left, LABELS_HEIGHT - BAR_TOP);
  }

  // With the beat after the view, whose interval may still be in sight.
  const found = data.samples.slice(beatFrom(view.start), beatFrom(view.stop) + 1);
  const extras = edits.extras.filter((extra) => extra >= view.start && extra < view.stop);
  for (const sample of [...found, ...extras]) drawLabel(context, sample, xOf(sample));
  drawIntervals(context, found, xOf);
}

/** Write the interval before each of these beats at its middle, unless it would touch the last one written. */
function drawIntervals(context, samples, xOf) {
  let freeFrom = -Infinity;
  for (const sample of samples) {
    const intervalMs = data.intervalsMs[beatAt(sample)];
    if (!intervalMs) continue;
    const halfIntervalS = intervalMs / 2000;
    const middle = xOf(sample - halfIntervalS * data.fs);
    const halfWidth = HALF_DIGIT_PIXELS * String(intervalMs).length;
    if (middle - halfWidth < freeFrom) continue;
    drawText(context, intervalMs, middle, INTERVAL_Y, { colour: FAINT, align: "center", font: "10px" });
    freeFrom = middle + halfWidth;
  }
}

/** The sign after a label that is not the user's: * if it follows from their answers, ? if it is doubtful. */
function markOf(beat) {
  if (inferred.has(beat)) return "*";
  return isDoubtful(beat) ? "?" : "";
}

function drawLabel(context, sample, x) {
  const label = edits.labelAt(sample);
  const isOwn = edits.bySample.has(sample);
  const mark = isOwn ? "" : markOf(beatAt(sample));
  const text = label === ARTEFACT ? "×" : label + mark;
  const font = label === "N" ? "14px" : "bold 16px";
  drawText(context, text, x, LABEL_Y, { colour: COLOURS[label], align: "center", font });
  if (isOwn) frameBox(context, Math.round(x) - 9.5, LABEL_Y - 9.5, 19, 18);
}
