// What is shown, and what a user can do: move about, answer, mark a stretch, undo and save.

const STEPS = {
  V: (beat) => edits.labels[beat] === "V",
  S: (beat) => edits.labels[beat] === "S",
  doubtful: (beat) => data.confidence[beat] < DOUBTFUL_PERCENT && !edits.bySample.has(data.samples[beat]),
};

/**
 * `selected` is a beat's sample or, where no beat is, the place at which one would be added.
 * `span` is the caliper's: `{from, to}` in samples and, if it was dragged over the signal, its `heights` in pixels.
 */
const view = {
  start: spanStart,
  seconds: 10 / COLUMNS,
  squareMv: 0.5,
  selected: null,
  span: null,
  isMeasuring: false,
  question: -1,
  panel: "Questions",
};

const spanEdges = ({ span }) => [Math.min(span.from, span.to), Math.max(span.from, span.to)];
const isInView = (sample) => sample !== null && sample >= view.start && sample <= view.start + view.seconds * data.fs;
const nearest = (samples, sample) => samples.reduce((a, b) => (Math.abs(b - sample) < Math.abs(a - sample) ? b : a));
const centreOn = (sample) => moveTo(sample - (view.seconds * data.fs) / 2);

function moveTo(start) {
  view.start = clamp(start, spanStart, spanStop - view.seconds * data.fs);
  overview.draw(view);
  strip.draw(view);
}

function select(sample, { question = -1, centre = true } = {}) {
  Object.assign(view, { selected: sample, question, span: null });
  if (sample !== null && (centre || !isInView(sample))) centreOn(sample);
  else moveTo(view.start);
  showSelection();
  showPanel();
}

/** Go to a time, and select the beat nearest to it that passes the test, if one is within reach. */
function showMoment(sample, reach = data.fs, test = () => true) {
  const near = data.samples.slice(beatFrom(sample - reach), beatFrom(sample + reach)).filter((each) => test(beatAt(each)));
  if (near.length) return select(nearest(near, sample));
  centreOn(sample);
  select(null);
}

function setSpan(span) {
  view.span = span && { ...span, from: clamp(span.from, spanStart, spanStop), to: clamp(span.to, spanStart, spanStop) };
  moveTo(view.start);
  showSelection();
}

function selectStretch({ start, end }) {
  setSpan({ from: start * data.fs, to: end * data.fs });
}

/** Where the user began a stretch that is too long to drag. */
let firstEdge = null;

function beginStretch() {
  if (!isInView(view.selected)) return say("Click where the stretch begins, and press [ again.");
  firstEdge = view.selected;
  say(`A stretch begins at ${clockTime(firstEdge / data.fs, 1)}. Go to its end, click there, and press ].`);
}

function endStretch() {
  if (firstEdge === null || !isInView(view.selected)) return say("Press [ where the stretch begins, and ] where it ends.");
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
  view.panel = "Questions";
  select(data.samples[data.questions[question].beat], { question });
}

/** Go to the next open question, and tell whether there is one. */
function askNext() {
  const open = [...data.questions.keys()].filter((number) => !isAnswered(data.questions[number]));
  if (open.length) ask(open.find((number) => number > view.question) ?? open[0]);
  else select(view.selected, { centre: false });
  return open.length > 0;
}

function askAgainOrNext() {
  const sample = edits.toConfirm().find((each) => each !== view.selected);
  if (sample === undefined) return askNext() || say("No question is open.");
  select(sample, { question: data.questions.findIndex(({ beat }) => data.samples[beat] === sample) });
  say("");
}

/** The place from which to look for the next or the last of something. */
function stepOrigin(direction) {
  if (view.span) return spanEdges(view)[0];
  if (isInView(view.selected)) return view.selected;
  return direction > 0 ? view.start - 1 : view.start + view.seconds * data.fs;
}

function step(test, direction, what, centre = true) {
  const from = stepOrigin(direction);
  let beat = direction > 0 ? beatFrom(Math.floor(from) + 1) : beatFrom(from) - 1;
  while (beat >= 0 && beat < data.samples.length && !test(beat)) beat += direction;
  if (data.samples[beat] === undefined) return say(`There is no ${direction > 0 ? "later" : "earlier"} ${what}.`);
  say("");
  select(data.samples[beat], { centre });
}

function stepTo(kind, direction) {
  if (kind !== "pause") return step(STEPS[kind], direction, `${kind} beat`);
  const from = stepOrigin(direction);
  const isOpen = ({ start, end }) => !edits.stretches.some((own) => own.start <= (start + end) / 2 && (start + end) / 2 <= own.end);
  const pauses = data.stretches.filter((each) => each.kind === "pause" && direction * (each.start * data.fs - from) > 1 && isOpen(each));
  const pause = pauses.at(direction > 0 ? 0 : -1);
  if (!pause) return say(`There is no ${direction > 0 ? "later" : "earlier"} pause.`);
  say("");
  centreOn(Math.min((pause.start + pause.end) / 2, pause.start + 0.4 * view.seconds) * data.fs);
  selectStretch(pause);
}

function answer(label) {
  const sample = view.selected;
  if (view.span || !isInView(sample)) return say("Click a beat first, or the place of one that was missed.");
  if (label === ARTEFACT && !edits.labelAt(sample)) return say("No beat is marked there.");
  const before = edits.bySample.get(sample);
  const confirmed = before?.label === label && Boolean(before.confirmed || edits.heldBackAt(sample));
  const reach = reachOf(beatAt(sample), label);
  const heldBack = reach > data.changeLimits[CLASSES.indexOf(label)] && label !== data.labels[beatAt(sample)] ? reach : 0;
  edits.apply({ samples: [sample], label, added: before?.added ?? beatAt(sample) < 0, confirmed, heldBack });

  let message = `${clockTime(sample / data.fs, 1)} is ${label === ARTEFACT ? "an artefact" : label}`;
  if (confirmed) message += ", confirmed.";
  else if (heldBack) message = `⚠ ${message}, against the model: about ${counted(reach, "beat")} would follow. Z undoes; Enter asks again.`;
  else message += reach ? `. About ${counted(reach, "like beat")} will follow.` : ".";
  afterEdit(message);
  if (view.question >= 0 && !askNext()) say("Every question is answered. Save the corrections.");
}

function markStretch(label) {
  if (!view.span) return say("Choose a stretch first: drag with Shift, or use [ and ].");
  const [from, to] = spanEdges(view);
  // Outwards to a ms, so that a beat at either edge is inside.
  const span = [Math.floor((1000 * from) / data.fs) / 1000, Math.ceil((1000 * to) / data.fs) / 1000];
  if (from === to) return say("The stretch has no length.");
  edits.apply({ samples: [], span, label });
  view.span = firstEdge = null;
  afterEdit(`${clockTime(span[0], 1)} to ${clockTime(span[1], 1)} is ${label}. The counts follow once you apply the saved table.`);
}

function relabelGroup(group, label) {
  const members = membersOf(group);
  const open = members.filter((sample) => {
    const action = edits.bySample.get(sample);
    // A beat that the user looked at and labelled by itself keeps that label.
    return !action || action.samples.length > 1 || members.length === 1;
  });
  if (open.length) edits.apply({ samples: open, label, added: false });
  const kept = members.length - open.length;
  afterEdit(`${counted(open.length, "beat")} labelled ${label}.${kept ? ` The ${kept} that you had labelled singly stay.` : ""}`);
}

function undo() {
  if (edits.actions.length) showAction("Undone", edits.undo());
  else say("There is nothing to undo.");
}

function redo() {
  if (edits.undone.length) showAction("Redone", edits.redo());
  else say("There is nothing to redo.");
}

function showAction(verb, { samples, span, label }) {
  afterEdit(`${verb}: ${span ? `a stretch of ${label}` : counted(samples.length, "label")}.`);
  if (samples.length !== 1 || !isOnPage(samples[0])) return;
  const question = view.panel === "Questions" ? data.questions.findIndex(({ beat }) => data.samples[beat] === samples[0]) : -1;
  select(samples[0], { question });
}

function save() {
  const name = `${data.name}.corrections.csv`;
  const address = URL.createObjectURL(new Blob([edits.table()], { type: "text/csv" }));
  element("a", { href: address, download: name }).click();
  edits.isUnsaved = false;
  const doubts = edits.toConfirm().length;
  const warning = doubts ? ` ⚠ ${counted(doubts, "answer")} may be held back: Enter asks again.` : "";
  say(`${counted(edits.count, "correction")} went to your downloads, as ${name}.${warning}`);
}
