// The buttons and the lists above the signal, and the start of the page.

// The share of its room that the tallest lead may fill. Among many leads, it may reach into its neighbours'.
const ROOM_FILLED = COLUMNS > 1 ? 1.5 : 0.9;
// The gains on offer, as multiples of the mV in a square that fits.
const SQUARE_FACTORS = [4, 2, 1, 0.5, 0.25];
const SHOWN_SECONDS = [3, 5, 10, 20, 60];

/** Fill the list with this id, so that it chooses one of the values for `view[key]`. */
function offerChoice(id, key, values, inWords) {
  const options = values.map((value) => element("option", { value, selected: value === view[key] }, inWords(value)));
  byId(id).append(...options);
  byId(id).onchange = (event) => {
    const middle = view.start + view.samples / 2;
    view[key] = Number(event.target.value);
    // The caliper's heights are pixels, which now mean other mV.
    if (view.span) setSpan({ ...view.span, heights: null });
    centreOn(middle);
    event.target.blur();
  };
}

function goToTypedTime(event) {
  const sample = secondsOf(event.target.value, view.start / data.fs) * data.fs;
  // Text that is no time gives NaN, which fails both comparisons.
  const isThere = sample >= spanStart && sample <= spanStop;
  if (!isThere) return say(`Type a time from ${timeOfSample(spanStart)} to ${timeOfSample(spanStop)}.`);
  event.target.blur();
  showMoment(sample);
}

/** The usual 10 mm/mV, halved until the usual complex of the tallest lead fits its room. */
function fittingSquareMv() {
  const tallestMv = Math.max(...data.leads.map((lead) => lead.heightMv)) || 1;
  const squaresOfRoom = (ROOM_FILLED * strip.leadHeight) / strip.square(view);
  const doublingsToFit = Math.ceil(Math.log2(tallestMv / squaresOfRoom / USUAL_SQUARE_MV));
  // Only a complex of less than one square is enlarged.
  const fewestDoublings = Math.min(Math.floor(Math.log2(tallestMv / USUAL_SQUARE_MV)), 0);
  return USUAL_SQUARE_MV * 2 ** Math.max(doublingsToFit, fewestDoublings);
}

function offerScales() {
  view.squareMv = fittingSquareMv();
  const squaresMv = SQUARE_FACTORS.map((factor) => factor * view.squareMv);
  const asGain = (squareMv) => `${Number((SQUARE_MM / squareMv).toPrecision(3))} mm/mV`;
  offerChoice("gain", "squareMv", squaresMv, asGain);
  offerChoice("seconds", "seconds", SHOWN_SECONDS, (seconds) => `${seconds} s`);
}

function listenToButtons() {
  for (const button of document.querySelectorAll("[data-step]")) {
    button.onclick = (event) => stepTo(button.dataset.step, directionOf(event));
  }
  byId("caliper").onclick = () => toggleCaliper();
  byId("undo").onclick = undo;
  byId("redo").onclick = redo;
  byId("save").onclick = save;
  byId("help-button").onclick = showHelp;
  byId("go-to").onchange = goToTypedTime;

  // After a click, Enter means the next question, and not that button again.
  document.addEventListener("click", (event) => {
    const isByPointer = event.detail > 0;
    if (isByPointer) event.target.closest("button")?.blur();
  });
}

function listenToWindow() {
  // Another tab may show another part of this recording.
  window.addEventListener("storage", () => {
    edits.load();
    afterEdit("");
  });
  window.addEventListener("beforeunload", (event) => {
    const wouldLoseWork = !edits.isKept && edits.isUnsaved;
    if (wouldLoseWork) event.preventDefault();
  });
  // The paper has what room the others leave, so it changes with any of them.
  const observer = new ResizeObserver(() => requestAnimationFrame(redrawAll));
  observer.observe(byId("paper"));
}

function begin() {
  edits.load();
  document.body.classList.toggle("many-leads", COLUMNS > 1);
  byId("labels").style.height = `${LABELS_HEIGHT}px`;
  showHeading();
  afterEdit(edits.actions.length ? "Your earlier work in this browser is back." : "");
  offerScales();

  listenToButtons();
  listenToStrip(byId("signal"));
  listenToStrip(byId("labels"));
  listenToOverview();
  document.addEventListener("keydown", onKey);
  listenToWindow();

  if (edits.toConfirm().length) askAgainOrNext();
  else askNext();
}

begin();
