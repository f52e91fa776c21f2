// The words around the drawings: the heading, the summary, the selection with its answers, and the message.

const ANSWER_KEYS = { n: "N", s: "S", v: "V", f: "F", q: "Q", x: ARTEFACT };
const STRETCH_KEYS = { a: "afib", l: "aflutter", u: "noise", p: "pause", o: "other" };
// A shorter span is given in ms, and as a rate.
const LONGEST_INTERVAL_S = 10;

const percent = (share) => `${(100 * share).toFixed(1)}%`;

function say(text) {
  byId("message").textContent = text;
  // A narrow window cuts the line short.
  byId("message").title = text;
}

function redrawAll() {
  overview.rebuild();
  redraw();
}

function afterEdit(message) {
  say(edits.isKept ? message : `${message} This browser cannot keep your work: save it before you leave.`);
  byId("save").textContent = `Save corrections (${withCommas(edits.count)})`;
  byId("undo").disabled = !edits.actions.length;
  byId("redo").disabled = !edits.undone.length;
  showSummary();
  showSelection();
  showPanel();
  redrawAll();
}

function pageLink({ file, start }) {
  const isThisPage = Math.round(start * data.fs) === spanStart;
  const tenthsOfHours = Math.round(start / (HOUR_S / 10));
  const properties = { href: `./${encodeURIComponent(file)}`, ariaCurrent: isThisPage ? "page" : null };
  return element("a", properties, `${tenthsOfHours / 10} h`);
}

function showHeading() {
  byId("name").textContent = data.name;
  byId("name").title = data.name;
  if (data.pages.length > 1) byId("pages").append("Part from ", ...data.pages.map(pageLink));

  const notes = byId("notes");
  notes.hidden = !data.notes.length;
  // Open, they would take the signal's room. The first is always in sight.
  notes.firstChild.textContent = `⚠ ${counted(data.notes.length, "warning")}: ${data.notes[0]}`;
  notes.lastChild.append(...data.notes.map((note) => element("li", {}, note)));
}

/** The whole recording's beats of each class, after the user's labels on this page. */
function correctedCounts() {
  const counts = { ...data.summary.counts };
  for (const [sample, { label }] of edits.bySample) {
    if (!isOnPage(sample)) continue;
    const modelsLabel = data.labels[beatAt(sample)];
    if (modelsLabel in counts) counts[modelsLabel] -= 1;
    if (label in counts) counts[label] += 1;
  }
  return counts;
}

function showSummary() {
  const { summary } = data;
  const counts = correctedCounts();
  const total = Object.values(counts).reduce((sum, count) => sum + count);
  const parts = [];
  const add = (...children) => parts.push(element("span", {}, ...children));

  const toTheSecond = summary.start?.replace(/\.\d+/, "");
  add(lengthInWords(summary.duration_s) + (toTheSecond ? ` from ${toTheSecond}` : ""));
  add(counted(total, "beat"));
  if (summary.heart_rate_bpm) add(`${Math.round(summary.heart_rate_bpm)} /min`);
  for (const [label, count] of Object.entries(counts)) {
    const share = label === "N" ? "" : ` (${percent(count / total)})`;
    if (count) add(labelElement(label), ` ${withCommas(count)}${share}`);
  }
  if (summary.afib_s) add(`fibrillation ${percent(summary.afib_burden)}`);
  if (summary.aflutter_s) add(`flutter ${percent(summary.aflutter_burden)}`);
  if (summary.unusable_s) add(`unusable ${percent(summary.unusable_s / summary.duration_s)}`);
  byId("summary").replaceChildren(...parts);
}

function showSelection() {
  if (view.span) {
    byId("selection").replaceChildren(spanInWords());
    byId("answers").replaceChildren(...Object.entries(STRETCH_KEYS).map(stretchButton));
  } else {
    byId("selection").replaceChildren(...beatInWords());
    byId("answers").replaceChildren(...Object.entries(ANSWER_KEYS).map(answerButton));
  }
}

function spanInWords() {
  const [from, to] = spanEdges(view);
  const seconds = (to - from) / data.fs;
  if (seconds >= LONGEST_INTERVAL_S) return `${lengthInWords(seconds)} from ${timeOfSample(from)}`;

  const words = [`${Math.round(1000 * seconds)} ms`];
  if (seconds > 0) words.push(`${Math.round(60 / seconds)} /min`);
  if (view.span.heights) {
    // Pixels count downwards.
    const [first, last] = view.span.heights;
    const squaresUp = (first - last) / strip.square(view);
    words.push(`${(squaresUp * view.squareMv).toFixed(2)} mV`);
  }
  return words.join(", ");
}

/** Say where the label at a sample comes from. */
function sourceInWords(sample) {
  const beat = beatAt(sample);
  if (edits.bySample.has(sample)) return "yours";
  if (inferred.has(beat)) return "from your answers";
  return `model, ${data.confidence[beat]}% sure`;
}

function beatInWords() {
  const sample = view.selected;
  if (sample === null) return ["Click a beat to label it."];
  const question = view.question < 0 ? "" : `Question ${view.question + 1}: `;
  const place = `${question}${timeOfSample(sample, 2)}, `;

  const label = edits.labelAt(sample);
  if (!label) return [place, "no beat. A label adds one."];
  const heldBack = edits.heldBackAt(sample);
  if (heldBack) return [place, "really ", labelElement(label), `? ${counted(heldBack, "beat")} would follow`];
  return [place, labelElement(label), ` (${sourceInWords(sample)})`];
}

function answerButton([key, label]) {
  const button = element("button", { title: `Key ${key.toUpperCase()}.`, onclick: () => answer(label) });
  if (label === ARTEFACT) button.append(element("kbd", {}, "X"), " artefact");
  else button.append(labelElement(label));

  const reach = reachOf(beatAt(view.selected), label);
  if (reach) {
    button.title += ` It would change about ${counted(reach, "other beat")}.`;
    button.append(small(` +${withCommas(reach)}`));
  }
  return button;
}

function stretchButton([key, label]) {
  const keyCap = element("kbd", {}, key.toUpperCase());
  return element("button", { onclick: () => markStretch(label) }, keyCap, ` ${label}`);
}

function tabButton(name) {
  const onclick = () => {
    view.panel = name;
    byId("panel").scrollTop = 0;
    showPanel();
  };
  return element("button", { role: "tab", ariaSelected: String(name === view.panel), onclick }, name);
}

function showPanel() {
  byId("tabs").replaceChildren(...Object.keys(PANELS).map(tabButton));

  const panel = byId("panel");
  const { scrollTop } = panel;
  panel.replaceChildren(...PANELS[view.panel](view));
  panel.scrollTop = scrollTop;
  if (view.panel === "Questions") panel.querySelector(".current")?.scrollIntoView({ block: "nearest" });
}
