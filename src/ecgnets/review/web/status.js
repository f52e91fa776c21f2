// The words around the drawings: the heading, the summary, the selection with its answers, and the message.

const ANSWER_KEYS = { n: "N", s: "S", v: "V", f: "F", q: "Q", x: ARTEFACT };
const STRETCH_KEYS = { a: "afib", l: "aflutter", u: "noise", p: "pause", o: "other" };
// A shorter span is given in ms, and as a rate.
const LONGEST_INTERVAL_S = 10;

function say(text) {
  byId("message").textContent = byId("message").title = text;
}

function afterEdit(message) {
  say(edits.isKept ? message : `${message} This browser cannot keep your work: save it before you leave.`);
  byId("save").textContent = `Save corrections (${edits.count.toLocaleString("en")})`;
  byId("undo").disabled = !edits.actions.length;
  byId("redo").disabled = !edits.undone.length;
  showSummary();
  showSelection();
  showPanel();
  overview.rebuild();
  moveTo(view.start);
}

function showHeading() {
  byId("name").textContent = byId("name").title = data.name;
  if (data.pages.length > 1) {
    byId("pages").append("Part from ", ...data.pages.map(({ file, start }) => element(
      "a",
      { href: `./${encodeURIComponent(file)}`, ariaCurrent: Math.round(start * data.fs) === spanStart ? "page" : null },
      `${Math.round(start / 360) / 10} h`,
    )));
  }
  byId("notes").hidden = !data.notes.length;
  // Open, they would take the signal's room. The first is always in sight.
  byId("notes").firstChild.textContent = `⚠ ${counted(data.notes.length, "warning")}: ${data.notes[0]}`;
  byId("notes").lastChild.append(...data.notes.map((note) => element("li", {}, note)));
}

function showSummary() {
  const { start, duration_s, unusable_s, heart_rate_bpm, afib_s, afib_burden, aflutter_s, aflutter_burden } = data.summary;
  const counts = { ...data.summary.counts };
  const change = (label, by) => { if (label in counts) counts[label] += by; };
  for (const [sample, { label }] of edits.bySample) {
    if (!isOnPage(sample)) continue;
    change(data.labels[beatAt(sample)], -1);
    change(label, 1);
  }
  const total = Object.values(counts).reduce((sum, count) => sum + count);
  const percent = (share) => `${(100 * share).toFixed(1)}%`;
  const parts = [
    [lengthInWords(duration_s) + (start ? ` from ${start.replace(/\.\d+/, "")}` : "")],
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
  byId("selection").replaceChildren(...(view.span ? [spanInWords()] : beatInWords()));
  byId("answers").replaceChildren(...(view.span ? stretchButtons() : answerButtons()));
}

function spanInWords() {
  const [from, to] = spanEdges(view);
  const seconds = (to - from) / data.fs;
  if (seconds >= LONGEST_INTERVAL_S) return `${lengthInWords(seconds)} from ${clockTime(from / data.fs)}`;
  const words = [`${Math.round(1000 * seconds)} ms`];
  if (seconds > 0) words.push(`${Math.round(60 / seconds)} /min`);
  if (view.span.heights) {
    const [first, last] = view.span.heights;
    words.push(`${(((first - last) / strip.square(view)) * view.squareMv).toFixed(2)} mV`);
  }
  return words.join(", ");
}

function beatInWords() {
  const sample = view.selected;
  if (sample === null) return ["Click a beat to label it."];
  const place = `${view.question < 0 ? "" : `Question ${view.question + 1}: `}${clockTime(sample / data.fs, 2)}, `;
  const label = edits.labelAt(sample);
  if (!label) return [place, "no beat. A label adds one."];
  const beat = beatAt(sample);
  const heldBack = edits.heldBackAt(sample);
  if (heldBack) return [place, "really ", labelElement(label), `? ${counted(heldBack, "beat")} would follow`];
  let whose = `model, ${data.confidence[beat]}% sure`;
  if (edits.bySample.has(sample)) whose = "yours";
  else if (inferred.has(beat)) whose = "from your answers";
  return [place, labelElement(label), ` (${whose})`];
}

function answerButtons() {
  return Object.entries(ANSWER_KEYS).map(([key, label]) => {
    const reach = reachOf(beatAt(view.selected), label);
    const title = `Key ${key.toUpperCase()}.${reach ? ` It would change about ${counted(reach, "other beat")}.` : ""}`;
    const name = label === ARTEFACT ? [element("kbd", {}, "X"), " artefact"] : [labelElement(label)];
    const count = reach ? [element("small", {}, ` +${reach.toLocaleString("en")}`)] : [];
    return element("button", { title, onclick: () => answer(label) }, ...name, ...count);
  });
}

function stretchButtons() {
  return Object.entries(STRETCH_KEYS).map(([key, label]) =>
    element("button", { onclick: () => markStretch(label) }, element("kbd", {}, key.toUpperCase()), ` ${label}`));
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
