// Which key, click and drag does what; and the start of the page.

// A click this near a beat means that beat. Corrections are matched within the same time.
const SAME_BEAT_S = 0.15;
const DRAG_PIXELS = 4;
const STEP_KEYS = { Digit1: "V", Digit2: "S", Digit3: "pause", Digit4: "doubtful" };

function onKey(event) {
  const key = event.key.toLowerCase();
  // Many keyboards type a bracket with Alt or AltGr.
  const isBracket = key === "[" || key === "]";
  if (event.target.matches("input, select") || byId("help").open || (event.altKey && !isBracket)) return;
  if (key === "enter" && event.target.matches("button, a, summary")) return;
  const group = data.groupOf[beatAt(view.selected)];
  const inGroup = (direction) => step((beat) => data.groupOf[beat] === group, direction, "beat of this group");
  const history = { z: event.shiftKey ? redo : undo, y: redo };
  const actions = (event.ctrlKey || event.metaKey) && !isBracket ? { ...history, s: save } : {
    ...history,
    enter: askAgainOrNext,
    arrowleft: () => step(() => true, -1, "beat", false),
    arrowright: () => step(() => true, 1, "beat", false),
    ",": () => inGroup(-1),
    ".": () => inGroup(1),
    pageup: () => moveTo(view.start - view.seconds * data.fs),
    pagedown: () => moveTo(view.start + view.seconds * data.fs),
    home: () => moveTo(spanStart),
    end: () => moveTo(spanStop),
    c: () => toggleCaliper(),
    escape: () => toggleCaliper(false),
    "[": beginStretch,
    "]": endStretch,
    "?": () => byId("help").showModal(),
    // A key that is held down must not answer one question after another.
    ...(key in ANSWER_KEYS && { [key]: () => event.repeat || answer(ANSWER_KEYS[key]) }),
    ...(key in STRETCH_KEYS && { [key]: () => markStretch(STRETCH_KEYS[key]) }),
    ...(event.code in STEP_KEYS && { [key]: () => stepTo(STEP_KEYS[event.code], event.shiftKey ? -1 : 1) }),
  };
  if (!Object.hasOwn(actions, key)) return;
  event.preventDefault();
  actions[key]();
}

/** Tell clicks from drags. Each handler gets the press, `{x, y, start, measures}`, and the latest event. */
function listenToPointer(canvas, { onClick, onDrag }) {
  let press = null;
  canvas.onpointerdown = (event) => {
    press = { x: event.offsetX, y: event.offsetY, start: view.start, measures: view.isMeasuring || event.shiftKey };
    canvas.setPointerCapture(event.pointerId);
  };
  canvas.onpointermove = (event) => {
    if (!press) return;
    press.isDrag ||= Math.hypot(event.offsetX - press.x, event.offsetY - press.y) > DRAG_PIXELS;
    if (press.isDrag) onDrag(press, event);
  };
  canvas.onpointercancel = () => { press = null; };
  canvas.onpointerup = () => {
    if (press && !press.isDrag) onClick(press);
    press = null;
  };
}

/** The uppermost stretch at a sample, within so many samples. */
function stretchAt(sample, reach = 0, test = () => true) {
  return allStretches().findLast((each) => test(each) && each.start * data.fs - reach <= sample && sample <= each.end * data.fs + reach);
}

function listenToStrip(canvas) {
  const isSignal = canvas === byId("signal");
  listenToPointer(canvas, {
    onClick({ x, y }) {
      const sample = Math.round(strip.sampleAt(x, view));
      const stretch = !isSignal && y >= BAR_TOP && stretchAt(sample);
      if (stretch) return selectStretch(stretch);
      if (sample >= spanStop) return;
      const after = beatFrom(sample);
      const beat = nearest([Infinity, ...data.samples.slice(Math.max(after - 1, 0), after + 1), ...edits.extras], sample);
      select(Math.abs(beat - sample) <= SAME_BEAT_S * data.fs ? beat : sample, { centre: false });
    },
    onDrag({ x, y, start, measures }, { offsetX, offsetY }) {
      if (!measures) return moveTo(start + ((x - offsetX) / strip.width) * view.seconds * data.fs);
      setSpan({ from: strip.sampleAt(x, view), to: strip.sampleAt(offsetX, view, x), heights: isSignal ? [y, offsetY] : null });
    },
  });
  canvas.addEventListener("wheel", (event) => {
    const isSideways = Math.abs(event.deltaX) > Math.abs(event.deltaY);
    const leadsScroll = byId("paper").scrollHeight > byId("paper").clientHeight;
    if (event.ctrlKey || (leadsScroll && !isSideways)) return;
    event.preventDefault();
    moveTo(view.start + ((isSideways ? event.deltaX : event.deltaY) / strip.width) * view.seconds * data.fs);
  }, { passive: false });
}

function listenToOverview() {
  listenToPointer(byId("trends"), {
    onClick({ x, y }) {
      const sample = overview.sampleAt(x);
      const reach = (DRAG_PIXELS * (spanStop - spanStart)) / overview.plotWidth;
      const { label, shows } = overview.rowAt(y) ?? {};
      // In the row of a label or of stretches, a click means the one under the pointer.
      if (label) return showMoment(sample, reach, STEPS[label]);
      const stretch = shows && stretchAt(sample, reach, shows);
      if (!stretch) return showMoment(sample);
      centreOn(clamp(sample, stretch.start * data.fs, stretch.end * data.fs));
      selectStretch(stretch);
    },
    onDrag({ x, measures }, { offsetX }) {
      centreOn(overview.sampleAt(offsetX));
      if (measures) setSpan({ from: overview.sampleAt(x), to: overview.sampleAt(offsetX) });
    },
  });
}

function offerChoice(id, key, values, words) {
  byId(id).append(...values.map((value) => element("option", { value, selected: value === view[key] }, words(value))));
  byId(id).onchange = (event) => {
    const middle = view.start + (view.seconds * data.fs) / 2;
    view[key] = Number(event.target.value);
    // The caliper's heights are pixels, which now mean other mV.
    if (view.span) setSpan({ ...view.span, heights: null });
    centreOn(middle);
    event.target.blur();
  };
}

function goToTypedTime(event) {
  const seconds = secondsOf(event.target.value, view.start / data.fs);
  if (!(seconds * data.fs >= spanStart && seconds * data.fs <= spanStop)) {
    return say(`Type a time from ${clockTime(spanStart / data.fs)} to ${clockTime(spanStop / data.fs)}.`);
  }
  event.target.blur();
  showMoment(seconds * data.fs);
}

/** The usual 10 mm/mV, halved until the usual complex of the tallest lead fits its room. */
function fittingSquareMv() {
  const tallestMv = Math.max(...data.leads.map((lead) => lead.heightMv)) || 1;
  // Among many leads, the tallest may reach into its neighbours' room.
  const squares = ((COLUMNS > 1 ? 1.5 : 0.9) * strip.leadHeight) / strip.square(view);
  const doublings = Math.ceil(Math.log2(tallestMv / squares / 0.5));
  // Only a complex of less than one square is enlarged.
  return 0.5 * 2 ** Math.max(doublings, Math.min(Math.floor(Math.log2(tallestMv / 0.5)), 0));
}

function begin() {
  edits.load();
  document.body.classList.toggle("many-leads", COLUMNS > 1);
  byId("labels").style.height = `${LABELS_HEIGHT}px`;
  showHeading();
  afterEdit(edits.actions.length ? "Your earlier work in this browser is back." : "");
  view.squareMv = fittingSquareMv();
  const gains = [4, 2, 1, 0.5, 0.25].map((factor) => factor * view.squareMv);
  offerChoice("gain", "squareMv", gains, (mv) => `${Number((5 / mv).toPrecision(3))} mm/mV`);
  offerChoice("seconds", "seconds", [3, 5, 10, 20, 60], (seconds) => `${seconds} s`);
  for (const button of document.querySelectorAll("[data-step]")) {
    button.onclick = (event) => stepTo(button.dataset.step, event.shiftKey ? -1 : 1);
  }
  byId("caliper").onclick = () => toggleCaliper();
  byId("undo").onclick = undo;
  byId("redo").onclick = redo;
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
  if (edits.toConfirm().length) askAgainOrNext();
  else askNext();
  // The paper has what room the others leave, so it changes with any of them.
  new ResizeObserver(() => requestAnimationFrame(() => { overview.rebuild(); moveTo(view.start); })).observe(byId("paper"));
}

begin();
