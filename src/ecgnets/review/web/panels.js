// The lists at the side. Each function returns its panel's elements.

const CARD_WIDTH = 284;
const MOST_LISTED = 300;
const ANSWERS = [...CLASSES, ARTEFACT];
const ORDER_OF_GROUPS = "VSFQN";

const isAnswered = (question) => edits.bySample.has(data.samples[question.beat]);
const membersOf = (group) => data.samples.filter((_, beat) => data.groupOf[beat] === group);
const gap = () => element("span", { className: "gap" });
const hint = (text) => element("p", {}, text);

function listRow(isCurrent, onclick, ...children) {
  return element("button", { className: isCurrent ? "row current" : "row", onclick }, ...children);
}

function verdictOn(sample) {
  const label = labelElement(edits.labelAt(sample));
  if (edits.heldBackAt(sample)) return ["⚠", label, "?"];
  return edits.bySample.has(sample) ? ["✓", label] : [label, "?"];
}

function questionsPanel(view) {
  if (!data.questions.length) return [hint("There is no beat to ask about.")];
  const rows = data.questions.map((question, number) => {
    const sample = data.samples[question.beat];
    return listRow(
      number === view.question,
      () => ask(number),
      element("span", { className: "number" }, number + 1),
      clockTime(sample / data.fs, 1),
      element("small", {}, `for ${counted(question.standsFor, "beat")}`),
      gap(),
      ...verdictOn(sample),
    );
  });
  return [hint("What is the shaded beat? One key answers, and brings the next. The first dozen do most of the good."), ...rows];
}

// Drawn once each: they never change.
const groupPictures = new Map();

function groupPicture(number) {
  if (groupPictures.has(number)) return groupPictures.get(number);
  const { waves, typical, label } = data.groups[number], height = 76, width = CARD_WIDTH / waves.length;
  const canvas = element("canvas", { title: "Show a typical beat", onclick: () => select(data.samples[typical]) });
  const context = freshContext(canvas, CARD_WIDTH, height);
  waves.forEach((beats, lead) => {
    // One scale for all groups, unless a group is too large for it.
    const usual = data.leads[lead].heightMv / data.leads[lead].stepMv, [low, high] = rangeOf(beats.flat(), 0.002);
    const yOf = (value) => height / 2 - ((value - (low + high) / 2) / Math.max(high - low, 1.3 * usual, 1)) * (height - 6);
    context.globalAlpha = Math.max(0.25, 1 / Math.sqrt(beats.length));
    for (const wave of beats) drawLine(context, wave, (i) => width * (lead + (0.95 * i) / wave.length), yOf, COLOURS[label]);
    context.globalAlpha = 1;
    drawText(context, data.leads[lead].name, width * lead, 8, { colour: FAINT, font: "10px", most: 45 });
  });
  groupPictures.set(number, canvas);
  return canvas;
}

/** A key changes a closed list's value at once. So by the keyboard, only Enter labels the group. */
function groupChoice(number) {
  let isByKey = false;
  const apply = () => choice.value && relabelGroup(number, choice.value);
  const choice = element(
    "select",
    {
      ariaLabel: "Label the whole group",
      onkeydown(event) {
        isByKey = event.key !== "Enter";
        if (!isByKey && choice.value) {
          event.preventDefault();
          event.stopPropagation();
          apply();
        }
      },
      onpointerdown() { isByKey = false; },
      onchange: () => (isByKey ? say(`Enter labels all ${counted(data.groups[number].count, "beat")}.`) : apply()),
    },
    element("option", { value: "" }, "Label all…"),
    ...ANSWERS.map((answer) => element("option", {}, answer)),
  );
  return choice;
}

function groupsPanel(view) {
  const current = data.groupOf[beatAt(view.selected)], changes = data.groups.map(() => new Map());
  edits.labels.forEach((label, beat) => {
    const own = changes[data.groupOf[beat]];
    if (label !== data.labels[beat]) own.set(label, (own.get(label) ?? 0) + 1);
  });
  const rank = (number) => ORDER_OF_GROUPS.indexOf(data.groups[number].label);
  const cards = [...data.groups.keys()].sort((a, b) => rank(a) - rank(b)).map((number) => {
    const { label, count } = data.groups[number];
    const now = [...changes[number]].map(([other, n]) => `${n.toLocaleString("en")} now ${other}`).join(", ");
    const heading = element("div", {}, labelElement(label), counted(count, "beat"), element("small", {}, now), gap(), groupChoice(number));
    return element("div", { className: `row card${number === current ? " current" : ""}` }, heading, groupPicture(number));
  });
  return [hint("Like beats, overlaid. Click a group to see it in the signal; the keys , and . step through it."), ...cards];
}

function episodeCard(lead, episode) {
  const height = 110, canvas = element("canvas", { onclick: () => showMoment(episode.extreme * data.fs) });
  const context = freshContext(canvas, CARD_WIDTH, height);
  const [low, high] = rangeOf([...episode.beforeUv, ...episode.duringUv]);
  const xOf = (i) => (i / episode.duringUv.length) * CARD_WIDTH;
  const yOf = (uv) => 3 + ((high - uv) / (high - low || 1)) * (height - 6);
  fillBox(context, "#ddd", 0, yOf(0), CARD_WIDTH, 1);
  drawLine(context, episode.beforeUv, xOf, yOf, INK, 1, [4, 3]);
  drawLine(context, episode.duringUv, xOf, yOf, COLOURS.V, 2);
  drawText(context, "- - before", CARD_WIDTH, 8, { align: "right", font: "11px" });
  drawText(context, "━ during", CARD_WIDTH, 22, { align: "right", font: "bold 11px", colour: COLOURS.V });
  const when = `${clockTime(episode.start)} to ${clockTime(episode.end)}`;
  return element(
    "div",
    { className: "row card" },
    element("div", {}, element("b", {}, lead.name), when, gap(), `${episode.extremeUv} µV`),
    element("small", {}, episode.words),
    canvas,
  );
}

function stPanel() {
  const { leads, notes, isResting } = data.st;
  const rows = leads.map((lead) =>
    element("div", { className: "row" }, element("b", {}, lead.name), element("small", {}, lead.words), gap(),
      lead.medianUv === null ? "" : `${lead.medianUv} µV`));
  const cards = leads.flatMap((lead) => lead.episodes
    .filter(({ extreme }) => isOnPage(extreme * data.fs))
    .map((episode) => episodeCard(lead, episode)));
  const episodes = hint(`${counted(cards.length, "episode")}, shaded in the trends. The dashed line there is the reference.`);
  return [hint("Each lead's usual shape and median level."), ...rows, ...notes.map(hint), ...(isResting ? [] : [episodes, ...cards])];
}

function correctionsPanel(view) {
  const own = edits.sorted().filter(([sample]) => isOnPage(sample));
  const rows = own.slice(0, MOST_LISTED).map(([sample, { label, added }]) =>
    listRow(sample === view.selected, () => select(sample), clockTime(sample / data.fs, 1), gap(),
      element("small", {}, added ? "added" : beatAt(sample) < 0 ? "" : `was ${data.labels[beatAt(sample)]}`), labelElement(label)));
  const more = own.length > MOST_LISTED ? [hint(`And ${(own.length - MOST_LISTED).toLocaleString("en")} more.`)] : [];
  const stretches = edits.stretches.map((stretch) => {
    const show = () => {
      centreOn(stretch.start * data.fs);
      selectStretch(stretch);
    };
    return listRow(false, show, clockTime(stretch.start, 1), element("small", {}, lengthInWords(stretch.end - stretch.start)), gap(), stretch.kind);
  });
  return [hint("Save these, and ecgnets beats --corrections FILE carries them to like beats."), ...stretches, ...rows, ...more];
}

const PANELS = { Questions: questionsPanel, Groups: groupsPanel, ...(data.st && { ST: stPanel }), Yours: correctionsPanel };
