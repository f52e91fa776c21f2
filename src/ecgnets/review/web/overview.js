// The trends over the whole page, a row each, with a mark where the signal is shown.

const GUTTER = 112;
const RIGHT_MARGIN = 12;
const MOST_DOTS = 4000;
const LEAST_ST_RANGE_UV = 120;

const overview = {
  picture: element("canvas"),

  get width() { return byId("overview").clientWidth; },
  get plotWidth() { return this.width - GUTTER - RIGHT_MARGIN; },
  xOf(sample) { return GUTTER + ((sample - spanStart) / (spanStop - spanStart)) * this.plotWidth; },
  sampleAt(x) { return spanStart + clamp((x - GUTTER) / this.plotWidth, 0, 1) * (spanStop - spanStart); },

  rows() {
    const st = data.st?.isResting ? [] : data.st?.leads ?? [];
    return [
      { name: "Rate /min", height: 56, draw: drawHeartRate },
      { name: "V", height: 22, label: "V", draw: drawEctopy },
      { name: "S", height: 22, label: "S", draw: drawEctopy },
      { name: "Rhythm", height: 20, draw: drawStretches, shows: isRhythm },
      { name: "Pause, noise", height: 20, draw: drawStretches, shows: (stretch) => !isRhythm(stretch) },
      ...st.map((lead) => ({ name: `ST ${lead.name}`, height: 40, lead, draw: drawStLevel })),
    ];
  },

  rowAt(y) {
    return this.rows().find((row) => (y -= row.height) < 0);
  },

  /** Draw the rows once. Moving about only copies them. */
  rebuild() {
    const rows = this.rows();
    this.height = rows.reduce((sum, row) => sum + row.height, 0);
    // A scroll bar may come with the height, and take from the width.
    byId("trends").style.height = `${this.height}px`;
    const context = freshContext(this.picture, this.width, this.height);
    const perSample = this.plotWidth / (spanStop - spanStart);
    const xOf = (sample) => GUTTER + (sample - spanStart) * perSample;
    for (const row of rows) {
      drawText(context, row.name, 12, row.height / 2, { most: GUTTER - (row.shows ? 16 : 46) });
      fillBox(context, "#e4e4e4", 0, row.height - 1, this.width, 1);
      row.draw(context, row, xOf, this.plotWidth);
      context.translate(0, row.height);
    }
    this.drawClock();
  },

  drawClock() {
    const context = freshContext(byId("clock"), byId("left").clientWidth, 18);
    const room = 8 * clockTime(spanStop / data.fs).length + 20;
    for (const s of timeMarks(spanStart / data.fs, spanStop / data.fs, this.plotWidth / room)) {
      const x = this.xOf(s * data.fs);
      fillBox(context, FAINT, x, 0, 1, 4);
      drawText(context, clockTime(s), x, 11, { align: "center", colour: FAINT, font: "11px" });
    }
  },

  draw(view) {
    const context = freshContext(byId("trends"), this.width, this.height);
    context.drawImage(this.picture, 0, 0, this.width, this.height);
    if (view.span) {
      const [from, to] = spanEdges(view).map((sample) => this.xOf(sample));
      fillBox(context, "rgba(0, 121, 90, 0.2)", from, 0, to - from, this.height);
    }
    const left = this.xOf(Math.max(view.start, spanStart));
    const width = this.xOf(Math.min(view.start + view.seconds * data.fs, spanStop)) - left;
    if (width > this.plotWidth - 1) return;
    Object.assign(context, { strokeStyle: INK, lineWidth: 1 });
    fillBox(context, "rgba(0, 114, 178, 0.12)", left, 0, width, this.height);
    context.strokeRect(left - 0.5, 0.5, width + 1, this.height - 1);
  },
};

function drawAxis(context, height, top, bottom) {
  drawText(context, top, GUTTER - 5, 7, { align: "right", colour: FAINT, font: "10px" });
  if (bottom !== undefined) drawText(context, bottom, GUTTER - 5, height - 7, { align: "right", colour: FAINT, font: "10px" });
}

/** A dot for each beat; or, where they are too many, each column's range and its mean. */
function drawHeartRate(context, { height }, xOf, width) {
  const rates = data.intervalsMs.map((ms) => (ms ? 60000 / ms : NaN));
  const [least, most] = rangeOf(rates, 0.001);
  const low = Math.max(Math.floor(least / 10 - 0.3) * 10, 0), high = Math.ceil(most / 10 + 0.3) * 10;
  const yOf = (rate) => 3 + (height - 7) * clamp((high - rate) / (high - low), 0, 1);
  if (!most) return;
  drawAxis(context, height, high, low);
  if (rates.length <= MOST_DOTS) {
    const size = rates.length < 300 ? 4 : 1.6;
    rates.forEach((rate, beat) => {
      if (rate) fillBox(context, INK, xOf(data.samples[beat]) - size / 2, yOf(rate) - size / 2, size, size);
    });
    return;
  }
  const columns = Array.from({ length: Math.ceil(width) }, () => []);
  rates.forEach((rate, beat) => rate && columns[Math.floor(xOf(data.samples[beat]) - GUTTER)].push(rate));
  columns.forEach((column, x) => {
    const [slowest, fastest] = rangeOf(column, 0.02);
    if (column.length) fillBox(context, "#b9d3e4", GUTTER + x, yOf(fastest), 1, yOf(slowest) - yOf(fastest) + 1);
  });
  const means = columns.map((column) => column.length / column.reduce((sum, rate) => sum + 1 / rate, 0));
  drawLine(context, means, (x) => GUTTER + x + 0.5, yOf, INK);
}

/** Bars of the beats of one label. The axis gives the tallest bar's count. */
function drawEctopy(context, { height, label }, xOf, width) {
  const BAR = 3, counts = new Array(Math.ceil(width / BAR)).fill(0);
  const samples = data.samples.filter((_, beat) => edits.labels[beat] === label);
  for (const sample of [...samples, ...edits.extras.filter((extra) => edits.labelAt(extra) === label)]) {
    counts[Math.floor((xOf(sample) - GUTTER) / BAR)]++;
  }
  const most = Math.max(...counts);
  if (!most) return drawText(context, "none", GUTTER, height / 2, { colour: FAINT });
  drawAxis(context, height, most);
  counts.forEach((count, bar) => {
    const tall = count && Math.max((count / most) * (height - 4), 3);
    fillBox(context, COLOURS[label], GUTTER + bar * BAR, height - 1 - tall, BAR - 1, tall);
  });
}

function drawStretches(context, { height, shows }, xOf) {
  const stretches = allStretches().filter(shows);
  if (!stretches.length) {
    const words = shows === isRhythm ? "no atrial fibrillation or flutter found" : "none";
    return drawText(context, words, GUTTER, height / 2, { colour: FAINT });
  }
  for (const stretch of stretches) {
    const [left, right] = [stretch.start, stretch.end].map((s) => xOf(clamp(s * data.fs, spanStart, spanStop)));
    drawStretchBar(context, stretch, left, 2, right - left, height - 5);
  }
}

/** The level, its reference in dashes, and a shade with a bar on top for each episode. */
function drawStLevel(context, { height, lead }, xOf) {
  const step = data.st.stepS * data.fs;
  const first = Math.ceil(spanStart / step), last = Math.floor(spanStop / step) + 1;
  const level = lead.levelUv.slice(first, last), reference = lead.referenceUv.slice(first, last);
  if (!level.some(Number.isFinite)) return drawText(context, "not measured", GUTTER, height / 2, { colour: FAINT });
  const [least, most] = rangeOf([...level, ...reference], 0.0005);
  const margin = Math.max(LEAST_ST_RANGE_UV - (most - least), 0) / 2;
  const low = Math.floor((least - margin) / 10) * 10, high = Math.ceil((most + margin) / 10) * 10;
  const yOf = (uv) => 3 + (height - 7) * clamp((high - uv) / (high - low), 0, 1);
  drawAxis(context, height, `${high} µV`, low);
  for (const episode of lead.episodes) {
    const [left, right] = [episode.start, episode.end].map((s) => xOf(clamp(s * data.fs, spanStart, spanStop)));
    if (right === left) continue;
    fillBox(context, "#fbe0c4", left, 0, Math.max(right - left, 2), height - 1);
    fillBox(context, INK, left, 0, Math.max(right - left, 2), 3);
  }
  drawLine(context, level, (i) => xOf((first + i) * step), yOf, COLOURS.N);
  drawLine(context, reference, (i) => xOf((first + i) * step), yOf, INK, 1, [4, 3]);
}
