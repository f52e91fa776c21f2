// The lists at the side. Each function of `PANELS` returns its panel's elements.

const CARD_WIDTH = 284;
const GROUP_HEIGHT = 76;
const EPISODE_HEIGHT = 110;
// The pixels left free above and below a card's curves.
const CARD_MARGIN = 3;
// A group's picture spans so many usual complexes at least, and leaves out this share of its extremes.
const GROUP_SPAN = 1.3;
const GROUP_OUTLIERS = 0.002;
// Many overlaid beats are drawn paler, down to this opacity.
const LEAST_OPACITY = 0.25;
// The rest of a lead's width parts it from the next.
const WAVE_SHARE = 0.95;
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
      timeOfSample(sample, 1),
      small(`for ${counted(question.standsFor, "beat")}`),
      gap(),
      ...verdictOn(sample),
    );
  });
  const help = "What is the shaded beat? One key answers, and brings the next. The first dozen do most of the good.";
  return [hint(help), ...rows];
}

/** Overlay a group's beats in one lead. The leads stand side by side. */
function drawGroupLead(context, group, lead) {
  const beats = group.waves[lead];
  const { name, heightMv, stepMv } = data.leads[lead];
  const width = CARD_WIDTH / group.waves.length;

  // One scale for all groups, unless a group is too large for it.
  const [low, high] = rangeOf(beats.flat(), GROUP_OUTLIERS);
  const usualHeight = heightMv / stepMv;
  const range = Math.max(high - low, GROUP_SPAN * usualHeight, 1);
  const middle = (low + high) / 2;
  const yOf = (value) => GROUP_HEIGHT / 2 - ((value - middle) / range) * (GROUP_HEIGHT - 2 * CARD_MARGIN);

  context.globalAlpha = Math.max(LEAST_OPACITY, 1 / Math.sqrt(beats.length));
  for (const wave of beats) {
    const xOf = (index) => width * (lead + (WAVE_SHARE * index) / wave.length);
    drawLine(context, wave, xOf, yOf, COLOURS[group.label]);
  }
  context.globalAlpha = 1;
  drawText(context, name, width * lead, 8, { colour: FAINT, font: "10px", most: 45 });
}

// Drawn once each: they never change.
const groupPictures = new Map();

function groupPicture(number) {
  if (groupPictures.has(number)) return groupPictures.get(number);
  const group = data.groups[number];
  const onclick = () => select(data.samples[group.typical]);
  const canvas = element("canvas", { title: "Show a typical beat", onclick });
  const context = freshContext(canvas, CARD_WIDTH, GROUP_HEIGHT);
  for (const lead of group.waves.keys()) drawGroupLead(context, group, lead);
  groupPictures.set(number, canvas);
  return canvas;
}

/** A key changes a closed list's value at once. So by the keyboard, only Enter labels the group. */
function groupChoice(number) {
  const choice = element("select", { ariaLabel: "Label the whole group" });
  choice.append(element("option", { value: "" }, "Label all…"));
  choice.append(...ANSWERS.map((answer) => element("option", {}, answer)));

  let isByKey = false;
  choice.onpointerdown = () => {
    isByKey = false;
  };
  choice.onkeydown = (event) => {
    isByKey = event.key !== "Enter";
    if (isByKey || !choice.value) return;
    event.preventDefault();
    event.stopPropagation();
    relabelGroup(number, choice.value);
  };
  choice.onchange = () => {
    if (isByKey) say(`Enter labels all ${counted(data.groups[number].count, "beat")}.`);
    else if (choice.value) relabelGroup(number, choice.value);
  };
  return choice;
}

/** For each group, how many of its beats the user has given each other label. */
function changesByGroup() {
  const changes = data.groups.map(() => new Map());
  edits.labels.forEach((label, beat) => {
    if (label === data.labels[beat]) return;
    const counts = changes[data.groupOf[beat]];
    counts.set(label, (counts.get(label) ?? 0) + 1);
  });
  return changes;
}

function groupCard(number, changes, isCurrent) {
  const { label, count } = data.groups[number];
  const changed = [...changes].map(([other, beats]) => `${withCommas(beats)} now ${other}`);
  const heading = element("div", {}, labelElement(label), counted(count, "beat"), small(changed.join(", ")));
  heading.append(gap(), groupChoice(number));
  return element("div", { className: isCurrent ? "row card current" : "row card" }, heading, groupPicture(number));
}

function groupsPanel(view) {
  const current = data.groupOf[beatAt(view.selected)];
  const changes = changesByGroup();
  const rank = (number) => ORDER_OF_GROUPS.indexOf(data.groups[number].label);
  const numbers = [...data.groups.keys()].sort((first, second) => rank(first) - rank(second));
  const cards = numbers.map((number) => groupCard(number, changes[number], number === current));
  const help = "Like beats, overlaid. Click a group to see it in the signal; the keys , and . step through it.";
  return [hint(help), ...cards];
}

/** The average beat before an ST episode, and the one at its extreme. */
function episodePicture({ beforeUv, duringUv, extreme }) {
  const canvas = element("canvas", { onclick: () => showMoment(extreme * data.fs) });
  const context = freshContext(canvas, CARD_WIDTH, EPISODE_HEIGHT);
  const [low, high] = rangeOf([...beforeUv, ...duringUv]);
  const range = high - low || 1;
  const xOf = (index) => (index / duringUv.length) * CARD_WIDTH;
  const yOf = (uv) => CARD_MARGIN + ((high - uv) / range) * (EPISODE_HEIGHT - 2 * CARD_MARGIN);

  fillBox(context, "#ddd", 0, yOf(0), CARD_WIDTH, 1);
  drawLine(context, beforeUv, xOf, yOf, INK, 1, DASHES);
  drawLine(context, duringUv, xOf, yOf, COLOURS.V, 2);
  drawText(context, "- - before", CARD_WIDTH, 8, { align: "right", font: "11px" });
  drawText(context, "━ during", CARD_WIDTH, 22, { align: "right", font: "bold 11px", colour: COLOURS.V });
  return canvas;
}

function episodeCard(lead, episode) {
  const when = `${clockTime(episode.start)} to ${clockTime(episode.end)}`;
  const heading = element("div", {}, element("b", {}, lead.name), when, gap(), `${episode.extremeUv} µV`);
  return element("div", { className: "row card" }, heading, small(episode.words), episodePicture(episode));
}

function stLeadRow({ name, words, medianUv }) {
  const level = medianUv === null ? "" : `${medianUv} µV`;
  return element("div", { className: "row" }, element("b", {}, name), small(words), gap(), level);
}

function stPanel() {
  const { leads, notes, isResting } = data.st;
  const levels = [hint("Each lead's usual shape and median level."), ...leads.map(stLeadRow), ...notes.map(hint)];
  if (isResting) return levels;

  const cards = [];
  for (const lead of leads) {
    const episodes = lead.episodes.filter(({ extreme }) => isOnPage(extreme * data.fs));
    cards.push(...episodes.map((episode) => episodeCard(lead, episode)));
  }
  const help = `${counted(cards.length, "episode")}, shaded in the trends. The dashed line there is the reference.`;
  return [...levels, hint(help), ...cards];
}

function correctionRow(sample, { label, added }, isCurrent) {
  const beat = beatAt(sample);
  let origin = "";
  if (added) origin = "added";
  else if (beat >= 0) origin = `was ${data.labels[beat]}`;
  return listRow(isCurrent, () => select(sample), timeOfSample(sample, 1), gap(), small(origin), labelElement(label));
}

function stretchRow(stretch) {
  const show = () => {
    centreOn(stretch.start * data.fs);
    selectStretch(stretch);
  };
  const length = lengthInWords(stretch.end - stretch.start);
  return listRow(false, show, clockTime(stretch.start, 1), small(length), gap(), stretch.kind);
}

function correctionsPanel(view) {
  const own = edits.sorted().filter(([sample]) => isOnPage(sample));
  const listed = own.slice(0, MOST_LISTED);
  const rows = listed.map(([sample, action]) => correctionRow(sample, action, sample === view.selected));
  if (own.length > listed.length) rows.push(hint(`And ${withCommas(own.length - listed.length)} more.`));
  const help = "Save these, and ecgnets beats --corrections FILE carries them to like beats.";
  return [hint(help), ...edits.stretches.map(stretchRow), ...rows];
}

const PANELS = { Questions: questionsPanel, Groups: groupsPanel, ST: stPanel, Yours: correctionsPanel };
if (!data.st) delete PANELS.ST;
