// What is shown and selected, and the ways to move about: by time, by question, and from one finding to the next.

/** The kinds of beat to which one can step, each with its test. */
const STEPS = {
  V: (beat) => edits.labels[beat] === "V",
  S: (beat) => edits.labels[beat] === "S",
  doubtful: isDoubtful,
};
// A long pause is shown from its start, which then lies this share of the view left of the middle.
const PAUSE_SHIFT = 0.4;

const view = {
  /** The sample at the left edge. */
  start: spanStart,
  seconds: 10 / COLUMNS,
  /** The gain, as the mV in a large square. */
  squareMv: USUAL_SQUARE_MV,
  /** A beat's sample or, where no beat is, the place at which one would be added. */
  selected: null,
  /** The caliper's `{from, to}` in samples and, if it was dragged over the signal, its `heights` in pixels. */
  span: null,
  isMeasuring: false,
  /** An index into `data.questions`, or -1 if the selected beat was not asked about. */
  question: -1,
  panel: "Questions",

  get samples() { return this.seconds * data.fs; },
  get stop() { return this.start + this.samples; },
};
/** Where the user began a stretch that is too long to drag. */
let firstEdge = null;

const spanEdges = ({ span }) => [Math.min(span.from, span.to), Math.max(span.from, span.to)];
const isInView = (sample) => sample !== null && sample >= view.start && sample <= view.stop;
const centreOn = (sample) => moveTo(sample - view.samples / 2);
const questionAt = (sample) => data.questions.findIndex(({ beat }) => data.samples[beat] === sample);

function moveTo(start) {
  view.start = clamp(start, spanStart, spanStop - view.samples);
  overview.draw(view);
  strip.draw(view);
}

function redraw() {
  moveTo(view.start);
}

function select(sample, { question = -1, centre = true } = {}) {
  view.selected = sample;
  view.question = question;
  view.span = null;
  if (sample !== null && (centre || !isInView(sample))) centreOn(sample);
  else redraw();
  showSelection();
  showPanel();
}

/** Go to a time, and select the beat nearest to it that passes the test, if one is within reach. */
function showMoment(sample, reach = data.fs, test = () => true) {
  const inReach = data.samples.slice(beatFrom(sample - reach), beatFrom(sample + reach));
  const passing = inReach.filter((each) => test(beatAt(each)));
  if (passing.length) return select(nearest(passing, sample));
  centreOn(sample);
  select(null);
}

function setSpan(span) {
  view.span = span && { ...span, from: withinPage(span.from), to: withinPage(span.to) };
  redraw();
  showSelection();
}

function selectStretch({ start, end }) {
  setSpan({ from: start * data.fs, to: end * data.fs });
}

function beginStretch() {
  if (!isInView(view.selected)) return say("Click where the stretch begins, and press [ again.");
  firstEdge = view.selected;
  say(`A stretch begins at ${timeOfSample(firstEdge, 1)}. Go to its end, click there, and press ].`);
}

function endStretch() {
  if (firstEdge === null || !isInView(view.selected)) {
    return say("Press [ where the stretch begins, and ] where it ends.");
  }
  say("");
  setSpan({ from: firstEdge, to: view.selected });
}

function toggleCaliper(isOn = !view.isMeasuring) {
  view.isMeasuring = isOn;
  byId("caliper").ariaPressed = String(isOn);
  say(isOn ? "Drag over the signal or the trends to measure a stretch, and then mark it if you wish." : "");
  if (!isOn) setSpan(null);
}

function ask(question) {
  const { beat } = data.questions[question];
  view.panel = "Questions";
  select(data.samples[beat], { question });
}

/** Go to the next open question, and tell whether there is one. After the last comes the first. */
function askNext() {
  const open = [...data.questions.keys()].filter((number) => !isAnswered(data.questions[number]));
  if (!open.length) {
    select(view.selected, { centre: false });
    return false;
  }
  const later = open.find((number) => number > view.question);
  ask(later ?? open[0]);
  return true;
}

/** Go to an answer that is still to be confirmed, or else to the next open question. */
function askAgainOrNext() {
  const sample = edits.toConfirm().find((each) => each !== view.selected);
  if (sample !== undefined) {
    select(sample, { question: questionAt(sample) });
    say("");
  } else if (!askNext()) {
    say("No question is open.");
  }
}

/** The place from which to look for the next or the last of something. A `direction` is 1 or -1. */
function stepOrigin(direction) {
  if (view.span) return spanEdges(view)[0];
  if (isInView(view.selected)) return view.selected;
  return direction > 0 ? view.start - 1 : view.stop;
}

function sayThereIsNo(what, direction) {
  say(`There is no ${direction > 0 ? "later" : "earlier"} ${what}.`);
}

/** Select the next beat that passes the test. `what` names such a beat, in case there is none. */
function step(test, direction, what, centre = true) {
  const from = stepOrigin(direction);
  const exists = (beat) => beat >= 0 && beat < data.samples.length;
  let beat = direction > 0 ? beatFrom(Math.floor(from) + 1) : beatFrom(from) - 1;
  while (exists(beat) && !test(beat)) beat += direction;
  if (!exists(beat)) return sayThereIsNo(what, direction);
  say("");
  select(data.samples[beat], { centre });
}

/** Tell whether the user has marked the middle of one of the model's stretches as anything. */
function isMarkedOver({ start, end }) {
  const middle = (start + end) / 2;
  return edits.stretches.some((own) => own.start <= middle && middle <= own.end);
}

function stepToPause(direction) {
  const from = stepOrigin(direction);
  // By more than a sample, or rounding would find the selected pause again.
  const liesAhead = ({ start }) => direction * (start * data.fs - from) > 1;
  const pauses = data.stretches.filter((each) => each.kind === "pause" && liesAhead(each) && !isMarkedOver(each));
  const pause = pauses.at(direction > 0 ? 0 : -1);
  if (!pause) return sayThereIsNo("pause", direction);

  say("");
  const middleS = (pause.start + pause.end) / 2;
  const centreS = Math.min(middleS, pause.start + PAUSE_SHIFT * view.seconds);
  centreOn(centreS * data.fs);
  selectStretch(pause);
}

/** Step to a pause, or to a beat of one of the `STEPS`. */
function stepTo(kind, direction) {
  if (kind === "pause") stepToPause(direction);
  else step(STEPS[kind], direction, `${kind} beat`);
}
