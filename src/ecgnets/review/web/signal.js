// The signal on ECG paper, whose large squares are 0.2 s wide and as high, and the labels above it.

const SQUARE_S = 0.2;
const LABELS_HEIGHT = 52;
const LEAST_LEAD_HEIGHT = 84;

const strip = {
  drawings: 0,

  get width() { return byId("paper").clientWidth; },
  sampleAt(x, view) { return view.start + (x / this.width) * view.seconds * data.fs; },

  async draw(view) {
    const drawing = ++this.drawings, stop = view.start + view.seconds * data.fs;
    const signal = await readSignal(view.start, stop);
    if (drawing !== this.drawings) return;
    const leadHeight = Math.max(Math.floor(byId("paper").clientHeight / data.leads.length), LEAST_LEAD_HEIGHT);
    const height = leadHeight * data.leads.length;
    byId("signal").style.height = `${height}px`;
    const width = this.width, square = (width / view.seconds) * SQUARE_S;
    const xOf = (sample) => ((sample - view.start) / (stop - view.start)) * width;
    const context = freshContext(byId("signal"), width, height);
    const stretches = data.stretches.filter(({ start, end }) => start * data.fs < stop && end * data.fs > view.start);

    drawGrid(context, width, height, square, (view.start / data.fs / SQUARE_S) % 1);
    for (const stretch of stretches.filter((each) => !isRhythm(each))) {
      const left = xOf(stretch.start * data.fs);
      fillBox(context, stretchStyle(context, stretch), left, 0, xOf(stretch.end * data.fs) - left, height);
    }
    if (view.selected !== null) {
      const half = edits.labelAt(view.selected) ? Math.max(square / 2, 4) : 1;
      fillBox(context, `rgba(0, 114, 178, ${half > 1 ? 0.18 : 1})`, xOf(view.selected) - half, 0, 2 * half, height);
    }
    signal.leads.forEach((values, lead) => {
      const [low, high] = rangeOf(values, 0.003), middle = (lead + 0.5) * leadHeight;
      const yOf = (mv) => middle - ((mv - (low + high) / 2) / view.squareMv) * square;
      drawLine(context, values, (i) => xOf(signal.start + i * data.packing.stride), yOf, INK, 1.2);
      drawText(context, data.leads[lead].name, 6, lead * leadHeight + 12, { font: "bold 13px", halo: true, most: 300 });
    });
    const scale = `large square: 0.2 s × ${view.squareMv} mV`;
    drawText(context, scale, width - 6, 10, { align: "right", colour: FAINT, font: "11px", halo: true });
    drawLabels(freshContext(byId("labels"), width, LABELS_HEIGHT), view, stop, xOf, stretches);
    byId("signal").dataset.start = view.start;
  },
};

function drawGrid(context, width, height, square, phase) {
  const lines = (step, colour) => {
    for (let x = -phase * square; x < width; x += step) fillBox(context, colour, Math.round(x), 0, 1, height);
    for (let y = 0; y < height; y += step) fillBox(context, colour, 0, Math.round(y), width, 1);
  };
  if (square >= 15) lines(square / 5, "#fcf0f0");
  lines(square, square >= 5 ? "#f0c4c4" : "#fcf0f0");
}

function drawLabels(context, view, stop, xOf, stretches) {
  const step = timeStep(view.seconds, 12), isRoomy = xOf(view.start + data.fs) > 60;
  for (let s = Math.max(Math.ceil(view.start / data.fs / step), 0) * step; s * data.fs < stop; s += step) {
    fillBox(context, FAINT, xOf(s * data.fs), 1, 1, 11);
    drawText(context, clockTime(s), xOf(s * data.fs) + 4, 7, { colour: FAINT, font: "11px" });
  }
  for (const stretch of stretches) {
    const left = Math.max(xOf(stretch.start * data.fs), 0), width = xOf(Math.min(stretch.end * data.fs, stop)) - left;
    fillBox(context, stretchStyle(context, stretch), left, LABELS_HEIGHT - 14, width, 14);
    const style = stretch.kind === "afib" ? { colour: "#fff" } : { halo: true };
    if (width > 40) drawText(context, STRETCH_NAMES[stretch.kind], left + 4, LABELS_HEIGHT - 7, { ...style, font: "11px" });
  }
  const found = data.samples.slice(beatFrom(view.start), beatFrom(stop) + 1);
  for (const sample of [...found, ...edits.extras.filter((extra) => extra >= view.start && extra < stop)]) {
    const beat = beatAt(sample), label = edits.labelAt(sample), x = xOf(sample), isOwn = edits.bySample.has(sample);
    const mark = isOwn ? "" : inferred.has(beat) ? "*" : data.confidence[beat] < DOUBTFUL_PERCENT ? "?" : "";
    const font = label === "N" ? "14px" : "bold 16px";
    drawText(context, label === ARTEFACT ? "×" : label + mark, x, 26, { colour: COLOURS[label], align: "center", font });
    if (isOwn) {
      Object.assign(context, { strokeStyle: INK, lineWidth: 1 });
      context.strokeRect(Math.round(x) - 9.5, 15.5, 19, 20);
    }
    const before = xOf(data.samples[beat - 1]);
    if (isRoomy && data.intervalsMs[beat] && x - before > 44) {
      drawText(context, data.intervalsMs[beat], (x + before) / 2, 27, { colour: FAINT, align: "center", font: "10px" });
    }
  }
}
