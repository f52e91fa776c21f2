// The rows of the overview. Each is drawn from its own top, given `xOf` a sample and the width of the plot.

// More beats than these are drawn as a band, and fewer than these as large dots.
const MOST_DOTS = 4000;
const FEW_DOTS = 300;
// The shares of the extremes that are left out: of the rate's axis, of its band, and of an ST axis.
const RATE_OUTLIERS = 0.001;
const BAND_OUTLIERS = 0.02;
const ST_OUTLIERS = 0.0005;
// An axis ends at a multiple of this, and that of the rate leaves this share of a step free.
const AXIS_STEP = 10;
const RATE_HEADROOM = 0.3;
// On a shorter axis, a steady level would look restless.
const LEAST_ST_RANGE_UV = 120;
const ECTOPY_BAR_PIXELS = 3;
// So that a single beat can be seen beside hundreds.
const LEAST_BAR_HEIGHT = 3;

function drawAxis(context, height, top, bottom) {
  const style = { align: "right", colour: FAINT, font: "10px" };
  drawText(context, top, GUTTER - 5, 7, style);
  if (bottom !== undefined) drawText(context, bottom, GUTTER - 5, height - 7, style);
}

function drawEmptyRow(context, height, words) {
  drawText(context, words, GUTTER, height / 2, { colour: FAINT });
}

/** Return the function that places a value in a row. One beyond the axis stays at its edge. */
function verticalScale(height, low, high) {
  return (value) => 3 + (height - 7) * clamp((high - value) / (high - low), 0, 1);
}

/** The left and the right edge of something that has a `start` and an `end` in seconds. */
function edgesOf({ start, end }, xOf) {
  return [start, end].map((seconds) => xOf(withinPage(seconds * data.fs)));
}

function drawHeartRate(context, { height }, xOf, width) {
  const rates = data.intervalsMs.map((ms) => (ms ? 60000 / ms : NaN));
  const [least, most] = rangeOf(rates, RATE_OUTLIERS);
  if (!most) return;

  const low = Math.max(Math.floor(least / AXIS_STEP - RATE_HEADROOM) * AXIS_STEP, 0);
  const high = Math.ceil(most / AXIS_STEP + RATE_HEADROOM) * AXIS_STEP;
  const yOf = verticalScale(height, low, high);
  drawAxis(context, height, high, low);
  if (rates.length <= MOST_DOTS) drawRateDots(context, rates, xOf, yOf);
  else drawRateBand(context, rates, xOf, yOf, width);
}

function drawRateDots(context, rates, xOf, yOf) {
  const size = rates.length < FEW_DOTS ? 4 : 1.6;
  rates.forEach((rate, beat) => {
    if (rate) fillBox(context, INK, xOf(data.samples[beat]) - size / 2, yOf(rate) - size / 2, size, size);
  });
}

/** The range of the rates in each column of pixels, and a line through their means. */
function drawRateBand(context, rates, xOf, yOf, width) {
  const columns = Array.from({ length: Math.ceil(width) }, () => []);
  rates.forEach((rate, beat) => {
    const x = Math.floor(xOf(data.samples[beat]) - GUTTER);
    if (rate) columns[x].push(rate);
  });

  columns.forEach((column, x) => {
    if (!column.length) return;
    const [slowest, fastest] = rangeOf(column, BAND_OUTLIERS);
    fillBox(context, "#b9d3e4", GUTTER + x, yOf(fastest), 1, yOf(slowest) - yOf(fastest) + 1);
  });
  // Beats divided by their time, which is the harmonic mean of their rates.
  const minutesOf = (column) => column.reduce((sum, rate) => sum + 1 / rate, 0);
  const means = columns.map((column) => column.length / minutesOf(column));
  drawLine(context, means, (x) => GUTTER + x + 0.5, yOf, INK);
}

/** Bars of the beats of one label. The axis gives the tallest bar's count. */
function drawEctopy(context, { height, label }, xOf, width) {
  const found = data.samples.filter((_, beat) => edits.labels[beat] === label);
  const added = edits.extras.filter((extra) => edits.labelAt(extra) === label);
  const counts = new Array(Math.ceil(width / ECTOPY_BAR_PIXELS)).fill(0);
  for (const sample of [...found, ...added]) {
    const bar = Math.floor((xOf(sample) - GUTTER) / ECTOPY_BAR_PIXELS);
    counts[bar] += 1;
  }

  const most = Math.max(...counts);
  if (!most) return drawEmptyRow(context, height, "none");
  drawAxis(context, height, most);
  counts.forEach((count, bar) => {
    if (!count) return;
    const barHeight = Math.max((count / most) * (height - 4), LEAST_BAR_HEIGHT);
    const left = GUTTER + bar * ECTOPY_BAR_PIXELS;
    fillBox(context, COLOURS[label], left, height - 1 - barHeight, ECTOPY_BAR_PIXELS - 1, barHeight);
  });
}

function drawStretches(context, { height, shows }, xOf) {
  const stretches = allStretches().filter(shows);
  if (!stretches.length) {
    return drawEmptyRow(context, height, shows === isRhythm ? "no atrial fibrillation or flutter found" : "none");
  }
  for (const stretch of stretches) {
    const [left, right] = edgesOf(stretch, xOf);
    drawStretchBar(context, stretch, left, 2, right - left, height - 5);
  }
}

/** The level, its reference in dashes, and a shade with a bar on top for each episode. */
function drawStLevel(context, { height, lead }, xOf) {
  // The trends have a value for each step of the whole recording.
  const stepSamples = data.st.stepS * data.fs;
  const first = Math.ceil(spanStart / stepSamples);
  const end = Math.floor(spanStop / stepSamples) + 1;
  const level = lead.levelUv.slice(first, end);
  const reference = lead.referenceUv.slice(first, end);
  if (!level.some(Number.isFinite)) return drawEmptyRow(context, height, "not measured");

  const [least, most] = rangeOf([...level, ...reference], ST_OUTLIERS);
  const margin = Math.max(LEAST_ST_RANGE_UV - (most - least), 0) / 2;
  const low = Math.floor((least - margin) / AXIS_STEP) * AXIS_STEP;
  const high = Math.ceil((most + margin) / AXIS_STEP) * AXIS_STEP;
  drawAxis(context, height, `${high} µV`, low);

  for (const episode of lead.episodes) {
    const [left, right] = edgesOf(episode, xOf);
    const isOnAnotherPage = right === left;
    if (isOnAnotherPage) continue;
    const width = Math.max(right - left, 2);
    fillBox(context, "#fbe0c4", left, 0, width, height - 1);
    fillBox(context, INK, left, 0, width, 3);
  }

  const xOfStep = (index) => xOf((first + index) * stepSamples);
  const yOf = verticalScale(height, low, high);
  drawLine(context, level, xOfStep, yOf, COLOURS.N);
  drawLine(context, reference, xOfStep, yOf, INK, 1, DASHES);
}
