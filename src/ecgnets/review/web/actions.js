// What a user can change: label a beat or a group, mark a stretch, undo and save.

/** Label the selected beat, or add one there. */
function answer(label) {
  const sample = view.selected;
  if (view.span || !isInView(sample)) return say("Click a beat first, or the place of one that was missed.");
  if (label === ARTEFACT && !edits.labelAt(sample)) return say("No beat is marked there.");

  const beat = beatAt(sample);
  const before = edits.bySample.get(sample);
  const added = before?.added ?? beat < 0;
  // An answer that would change many beats against the model is held back until it is given twice.
  const reach = reachOf(beat, label);
  const changesMany = reach > data.changeLimits[CLASSES.indexOf(label)];
  const heldBack = changesMany && label !== data.labels[beat] ? reach : 0;
  const isRepeated = before?.label === label;
  const confirmed = isRepeated && Boolean(before.confirmed || edits.heldBackAt(sample));
  const action = { samples: [sample], label, added, confirmed, heldBack };
  edits.apply(action);

  afterEdit(answerInWords(action, reach));
  const wasAsked = view.question >= 0;
  if (wasAsked && !askNext()) say("Every question is answered. Save the corrections.");
}

function answerInWords({ samples: [sample], label, confirmed, heldBack }, reach) {
  const said = `${timeOfSample(sample, 1)} is ${label === ARTEFACT ? "an artefact" : label}`;
  if (confirmed) return `${said}, confirmed.`;
  if (heldBack) {
    return `⚠ ${said}, against the model: about ${counted(reach, "beat")} would follow. Z undoes; Enter asks again.`;
  }
  if (reach) return `${said}. About ${counted(reach, "like beat")} will follow.`;
  return `${said}.`;
}

function markStretch(label) {
  if (!view.span) return say("Choose a stretch first: drag with Shift, or use [ and ].");
  const [from, to] = spanEdges(view);
  if (from === to) return say("The stretch has no length.");

  // Outwards to a ms, so that a beat at either edge is inside.
  const startS = Math.floor((1000 * from) / data.fs) / 1000;
  const endS = Math.ceil((1000 * to) / data.fs) / 1000;
  edits.apply({ samples: [], span: [startS, endS], label });
  view.span = null;
  firstEdge = null;
  const when = `${clockTime(startS, 1)} to ${clockTime(endS, 1)}`;
  afterEdit(`${when} is ${label}. The counts follow once you apply the saved table.`);
}

function relabelGroup(group, label) {
  const members = membersOf(group);
  // A beat that the user looked at and labelled by itself keeps that label.
  const keepsItsLabel = (sample) => members.length > 1 && edits.bySample.get(sample)?.samples.length === 1;
  const open = members.filter((sample) => !keepsItsLabel(sample));
  if (open.length) edits.apply({ samples: open, label, added: false });

  const kept = members.length - open.length;
  const exception = kept ? ` The ${kept} that you had labelled singly stay.` : "";
  afterEdit(`${counted(open.length, "beat")} labelled ${label}.${exception}`);
}

function undo() {
  if (edits.actions.length) showAction("Undone", edits.undo());
  else say("There is nothing to undo.");
}

function redo() {
  if (edits.undone.length) showAction("Redone", edits.redo());
  else say("There is nothing to redo.");
}

/** Say what was undone or redone, and go there if it was a single beat. */
function showAction(verb, { samples, span, label }) {
  const what = span ? `a stretch of ${label}` : counted(samples.length, "label");
  afterEdit(`${verb}: ${what}.`);

  const [sample] = samples;
  if (samples.length !== 1 || !isOnPage(sample)) return;
  const question = view.panel === "Questions" ? questionAt(sample) : -1;
  select(sample, { question });
}

function save() {
  const name = `${data.name}.corrections.csv`;
  const table = new Blob([edits.table()], { type: "text/csv" });
  element("a", { href: URL.createObjectURL(table), download: name }).click();
  edits.isUnsaved = false;

  const doubts = edits.toConfirm().length;
  const warning = doubts ? ` ⚠ ${counted(doubts, "answer")} may be held back: Enter asks again.` : "";
  say(`${counted(edits.count, "correction")} went to your downloads, as ${name}.${warning}`);
}
