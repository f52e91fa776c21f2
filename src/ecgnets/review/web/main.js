// What is shown, and what the keys and the pointer do.

// A click this near a beat means that beat. Corrections are matched within the same time.
const SAME_BEAT_S = 0.15;
const DRAG_PIXELS = 4;
const ANSWER_KEYS = { n: "N", s: "S", v: "V", f: "F", q: "Q", x: ARTEFACT };
const STEP_KEYS = { Digit1: "V", Digit2: "S", Digit3: "pause", Digit4: "doubtful" };
const STEPS = {
  V: (beat) => edits.labels[beat] === "V",
  S: (beat) => edits.labels[beat] === "S",
  pause: (beat) => data.intervalsMs[beat] >= PAUSE_MS,
  doubtful: (beat) => data.confidence[beat] < DOUBTFUL_PERCENT && !edits.bySample.has(data.samples[beat]),
};

/** `selected` is a beat's sample or, where no beat is, the place at which one would be added. */
const view = { start: spanStart, seconds: 10, squareMv: 0.5, selected: null, question: -1, panel: "Questions" };

const say = (text) => { byId("message").textContent = text; };

function moveTo(start) {
  view.start = clamp(start, spanStart, spanStop - view.seconds * data.fs);
  overview.draw(view);
  strip.draw(view);
}

function select(sample, { question = -1, centre = true } = {}) {
  Object.assign(view, { selected: sample, question });
  const share = (sample - view.start) / (view.seconds * data.fs);
  moveTo(centre || share < 0 || share > 1 ? sample - (view.seconds * data.fs) / 2 : view.start);
  showSelection();
  showPanel();
}

/** Go to a time, and select the beat nearest to it that passes the test, if one is within reach. */
function showMoment(sample, reach = data.fs, test = () => true) {
  const near = data.samples.slice(beatFrom(sample - reach), beatFrom(sample + reach)).filter((each) => test(beatAt(each)));
  if (near.length) return select(nearest(near, sample));
  Object.assign(view, { selected: null, question: -1 });
  moveTo(sample - (view.seconds * data.fs) / 2);
  showSelection();
}

const nearest = (samples, sample) => samples.reduce((a, b) => (Math.abs(b - sample) < Math.abs(a - sample) ? b : a));

function ask(question) {
  view.panel = "Questions";
  select(data.samples[data.questions[question].beat], { question });
}

function askNext() {
  const open = [...data.questions.keys()].filter((number) => !isAnswered(data.questions[number]));
  if (open.length) ask(open.find((number) => number > view.question) ?? open[0]);
  else select(view.selected ?? spanStart, { centre: false });
  return open.length > 0;
}

function step(test, direction, what, centre = true) {
  const stop = view.start + view.seconds * data.fs, isInView = view.selected !== null && view.selected >= view.start && view.selected <= stop;
  const from = isInView ? view.selected : direction > 0 ? view.start - 1 : stop;
  let beat = direction > 0 ? beatFrom(Math.floor(from) + 1) : beatFrom(from) - 1;
  while (beat >= 0 && beat < data.samples.length && !test(beat)) beat += direction;
  if (data.samples[beat] === undefined) return say(`There is no ${direction > 0 ? "later" : "earlier"} ${what}.`);
  say("");
  select(data.samples[beat], { centre });
}

const stepTo = (kind, direction) => step(STEPS[kind], direction, kind === "pause" ? kind : `${kind} beat`);

function answer(label) {
  const sample = view.selected, share = (sample - view.start) / (view.seconds * data.fs);
  if (sample === null || share < 0 || share > 1) return say("Click a beat first, or the place of one that was missed.");
  const added = edits.bySample.get(sample)?.added ?? beatAt(sample) < 0;
  if (label === ARTEFACT && !edits.labelAt(sample)) return say("No beat is marked there.");
  edits.apply([sample], label, added);
  afterEdit(`${clockTime(sample / data.fs, 1)} is ${label === ARTEFACT ? "an artefact" : label}.`);
  if (view.question >= 0 && !askNext()) say("Every question is answered. Save the corrections.");
}

function relabelGroup(group, label) {
  const members = membersOf(group), open = members.filter((sample) => {
    const action = edits.bySample.get(sample);
    // A beat that the user looked at and labelled by itself keeps that label.
    return !action || action.samples.length > 1 || members.length === 1;
  });
  if (open.length) edits.apply(open, label);
  const kept = members.length - open.length;
  afterEdit(`${counted(open.length, "beat")} labelled ${label}.${kept ? ` The ${kept} that you had labelled singly stay.` : ""}`);
}

function undo() {
  if (!edits.actions.length) return say("There is nothing to undo.");
  const { samples } = edits.undo();
  afterEdit(`Undone: ${counted(samples.length, "label")}.`);
  const question = view.panel === "Questions" ? data.questions.findIndex(({ beat }) => data.samples[beat] === samples[0]) : -1;
  if (samples.length === 1 && samples[0] >= spanStart && samples[0] < spanStop) select(samples[0], { question });
}

function save() {
  const name = `${data.name}.corrections.csv`, address = URL.createObjectURL(new Blob([edits.table()], { type: "text/csv" }));
  element("a", { href: address, download: name }).click();
  edits.isUnsaved = false;
  say(`${counted(edits.bySample.size, "correction")} went to your downloads, as ${name}.`);
}

function afterEdit(message) {
  say(edits.isKept ? message : `${message} This browser cannot keep your work: save it before you leave.`);
  byId("save").textContent = `Save corrections (${edits.bySample.size.toLocaleString("en")})`;
  byId("undo").disabled = !edits.actions.length;
  showSummary();
  showSelection();
  showPanel();
  overview.rebuild();
  moveTo(view.start);
}

function showSummary() {
  const { duration_s, unusable_s, heart_rate_bpm, afib_s, afib_burden, aflutter_s, aflutter_burden } = data.summary;
  const counts = { ...data.summary.counts }, change = (label, by) => { if (label in counts) counts[label] += by; };
  for (const [sample, { label }] of edits.bySample) {
    if (sample < spanStart || sample >= spanStop) continue;
    change(data.labels[beatAt(sample)], -1);
    change(label, 1);
  }
  const total = Object.values(counts).reduce((sum, count) => sum + count), percent = (share) => `${(100 * share).toFixed(1)}%`;
  const parts = [
    [duration_s < 60 ? `${Math.round(duration_s)} s` : clockTime(duration_s) + (duration_s < 3600 ? " min" : " h")],
    [counted(total, "beat")],
    heart_rate_bpm && [`${Math.round(heart_rate_bpm)} /min`],
    ...Object.entries(counts).map(([label, count]) =>
      count && [labelElement(label), ` ${count.toLocaleString("en")}${label === "N" ? "" : ` (${percent(count / total)})`}`]),
    afib_s && [`fibrillation ${percent(afib_burden)}`],
    aflutter_s && [`flutter ${percent(aflutter_burden)}`],
    unusable_s && [`unusable ${percent(unusable_s / duration_s)}`],
  ];
  byId("summary").replaceChildren(...parts.filter(Boolean).map((part) => element("span", {}, ...part)));
}

function showSelection() {
  const sample = view.selected, beat = beatAt(sample), label = sample !== null && edits.labelAt(sample);
  const whose = edits.bySample.has(sample) ? "yours" : inferred.has(beat) ? "from your answers" : `model, ${data.confidence[beat]}% sure`;
  const start = view.question < 0 ? "" : `Question ${view.question + 1}: `;
  const words = label ? [labelElement(label), ` (${whose})`] : ["no beat. A label adds one."];
  byId("selection").replaceChildren(...(sample === null ? ["Click a beat to label it."] : [`${start}${clockTime(sample / data.fs, 2)}, `, ...words]));
}

function showPanel() {
  byId("tabs").replaceChildren(...Object.keys(PANELS).map((name) => {
    const onclick = () => {
      view.panel = name;
      byId("panel").scrollTop = 0;
      showPanel();
    };
    return element("button", { role: "tab", ariaSelected: String(name === view.panel), onclick }, name);
  }));
  const { scrollTop } = byId("panel");
  byId("panel").replaceChildren(...PANELS[view.panel](view));
  byId("panel").scrollTop = scrollTop;
  if (view.panel === "Questions") byId("panel").querySelector(".current")?.scrollIntoView({ block: "nearest" });
}

function onKey(event) {
  const key = event.key.toLowerCase(), group = data.groupOf[beatAt(view.selected)];
  if (event.target.matches("input, select") || byId("help").open || event.altKey) return;
  if (key === "enter" && event.target.matches("button, a, summary")) return;
  const inGroup = (direction) => step((beat) => data.groupOf[beat] === group, direction, "beat of this group");
  const actions = event.ctrlKey || event.metaKey ? { z: undo, s: save } : {
    z: undo,
    enter: () => askNext() || say("No question is open."),
    arrowleft: () => step(() => true, -1, "beat", false),
    arrowright: () => step(() => true, 1, "beat", false),
    ",": () => inGroup(-1),
    ".": () => inGroup(1),
    pageup: () => moveTo(view.start - view.seconds * data.fs),
    pagedown: () => moveTo(view.start + view.seconds * data.fs),
    home: () => moveTo(spanStart),
    end: () => moveTo(spanStop),
    "?": () => byId("help").showModal(),
    // A key that is held down must not answer one question after another.
    ...(key in ANSWER_KEYS && { [key]: () => event.repeat || answer(ANSWER_KEYS[key]) }),
    ...(event.code in STEP_KEYS && { [key]: () => stepTo(STEP_KEYS[event.code], event.shiftKey ? -1 : 1) }),
  };
  if (!Object.hasOwn(actions, key)) return;
  event.preventDefault();
  actions[key]();
}

function listenToStrip(canvas) {
  let press = null;
  canvas.onpointerdown = (event) => {
    press = { x: event.offsetX, start: view.start, isDrag: false };
    canvas.setPointerCapture(event.pointerId);
  };
  canvas.onpointermove = (event) => {
    if (!press) return;
    press.isDrag ||= Math.abs(event.offsetX - press.x) > DRAG_PIXELS;
    if (press.isDrag) moveTo(press.start + ((press.x - event.offsetX) / strip.width) * view.seconds * data.fs);
  };
  canvas.onpointercancel = () => { press = null; };
  canvas.onpointerup = (event) => {
    const sample = Math.round(strip.sampleAt(event.offsetX, view));
    if (press && !press.isDrag && sample < spanStop) {
      const after = beatFrom(sample), beat = nearest([Infinity, ...data.samples.slice(Math.max(after - 1, 0), after + 1), ...edits.extras], sample);
      select(Math.abs(beat - sample) <= SAME_BEAT_S * data.fs ? beat : sample, { centre: false });
    }
    press = null;
  };
  canvas.addEventListener("wheel", (event) => {
    const leadsScroll = byId("paper").scrollHeight > byId("paper").clientHeight;
    const pixels = Math.abs(event.deltaX) > Math.abs(event.deltaY) ? event.deltaX : leadsScroll ? 0 : event.deltaY;
    if (!pixels || event.ctrlKey) return;
    event.preventDefault();
    moveTo(view.start + (pixels / strip.width) * view.seconds * data.fs);
  }, { passive: false });
}

function listenToOverview() {
  byId("trends").onpointerdown = (event) => {
    const sample = overview.sampleAt(event.offsetX), label = overview.rowAt(event.offsetY)?.label;
    // In the row of a label, a click means the beat of that label under the pointer.
    if (label) showMoment(sample, (DRAG_PIXELS * (spanStop - spanStart)) / overview.plotWidth, STEPS[label]);
    else showMoment(sample);
  };
  byId("trends").onpointermove = (event) => {
    if (event.buttons === 1 && event.movementX) moveTo(overview.sampleAt(event.offsetX) - (view.seconds * data.fs) / 2);
  };
}

function offerChoice(id, key, values, words) {
  byId(id).append(...values.map((value) => element("option", { value, selected: value === view[key] }, words(value))));
  byId(id).onchange = (event) => {
    const middle = view.start + (view.seconds * data.fs) / 2;
    view[key] = Number(event.target.value);
    moveTo(middle - (view.seconds * data.fs) / 2);
    event.target.blur();
  };
}

function goToTypedTime(event) {
  const seconds = event.target.value.split(":").reduce((sum, part) => 60 * sum + Number(part.replace(",", ".")), 0);
  if (!(seconds * data.fs >= spanStart && seconds * data.fs <= spanStop)) {
    return say(`Type a time from ${clockTime(spanStart / data.fs)} to ${clockTime(spanStop / data.fs)}.`);
  }
  event.target.blur();
  showMoment(seconds * data.fs);
}

function showHeading() {
  document.title = `${data.name}: review`;
  byId("name").textContent = byId("name").title = data.name;
  if (data.pages.length > 1) {
    byId("pages").append("Part from ", ...data.pages.map(({ file, start }) => element(
      "a",
      { href: `./${encodeURIComponent(file)}`, ariaCurrent: Math.round(start * data.fs) === spanStart ? "page" : null },
      `${Math.round(start / 360) / 10} h`,
    )));
  }
  byId("notes").hidden = !data.notes.length;
  byId("notes").open = data.notes.length < 3;
  byId("notes").firstChild.textContent = `⚠ ${counted(data.notes.length, "warning")}`;
  byId("notes").lastChild.append(...data.notes.map((note) => element("li", {}, note)));
}

function begin() {
  edits.load();
  showHeading();
  // The usual 10 mm/mV, halved or doubled until the tallest lead fills a fair part of its room.
  const tallest = Math.max(...data.leads.map((lead) => lead.heightMv)) || 1, squares = data.leads.length > 2 ? 4.5 : 5;
  view.squareMv = 0.5 * 2 ** Math.max(Math.ceil(Math.log2(tallest / squares / 0.5)), tallest < 0.05 ? -Infinity : -2);
  const gains = [4, 2, 1, 0.5, 0.25].map((factor) => factor * view.squareMv);
  offerChoice("gain", "squareMv", gains, (mv) => `${Number((5 / mv).toPrecision(3))} mm/mV`);
  offerChoice("seconds", "seconds", [3, 5, 10, 20, 60], (seconds) => `${seconds} s`);
  byId("answers").append(...Object.entries(ANSWER_KEYS).map(([key, label]) => element(
    "button",
    { title: `Key ${key.toUpperCase()}`, onclick: () => answer(label) },
    ...(label === ARTEFACT ? [element("kbd", {}, "X"), " artefact"] : [labelElement(label)]),
  )));
  for (const button of document.querySelectorAll("[data-step]")) {
    button.onclick = (event) => stepTo(button.dataset.step, event.shiftKey ? -1 : 1);
  }
  byId("undo").onclick = undo;
  byId("save").onclick = save;
  byId("help-button").onclick = () => byId("help").showModal();
  byId("go-to").onchange = goToTypedTime;
  [byId("signal"), byId("labels")].forEach(listenToStrip);
  listenToOverview();
  document.addEventListener("keydown", onKey);
  // After a click, Enter means the next question, and not that button again.
  document.addEventListener("click", (event) => event.detail && event.target.closest("button")?.blur());
  // Another tab may show another part of this recording.
  window.addEventListener("storage", () => { edits.load(); afterEdit(""); });
  window.addEventListener("beforeunload", (event) => { if (!edits.isKept && edits.isUnsaved) event.preventDefault(); });
  afterEdit(edits.actions.length ? "Your earlier work in this browser is back." : "");
  if (data.questions.length) askNext();
  new ResizeObserver(() => { overview.rebuild(); moveTo(view.start); }).observe(byId("left"));
}

begin();
