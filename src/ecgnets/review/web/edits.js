// The user's corrections: a list of actions, which the browser keeps.
// One on beats is `{samples, label, added, confirmed, heldBack}`, and one on a stretch `{samples: [], span, label}`.
// `heldBack` is how many beats it would change, if that is too many to take it on one key's word.

const STORAGE_KEY = `ecgnets-review-${data.key}`;
const OPTIONAL_COLUMNS = ["added", "confirmed", "time_s", "end_s"];

/** The answers of earlier rounds that were held back, by their samples. */
const heldEarlier = new Map();
for (const action of data.earlier) {
  if (action.heldBack) heldEarlier.set(action.samples[0], action);
}

const edits = {
  actions: [],
  undone: [],
  /** The latest action on each sample. */
  bySample: new Map(),
  /** The marked stretches, in seconds. The later lies over the earlier. */
  stretches: [],
  /** The label of each beat of the page, after the actions. */
  labels: [],
  /** The corrected samples where this page has no beat: added beats, and artefacts that were taken out earlier. */
  extras: [],
  /** Whether the browser has the actions. */
  isKept: true,
  /** Whether they have changed since the table was saved. */
  isUnsaved: false,

  load() {
    try {
      this.actions = JSON.parse(localStorage.getItem(STORAGE_KEY)) ?? [];
    } catch {
      this.isKept = false;
    }
    this.replay();
  },

  apply(action) {
    this.actions.push(action);
    this.undone = [];
    this.store();
  },

  undo() { return this.move(this.actions, this.undone); },
  redo() { return this.move(this.undone, this.actions); },

  move(from, to) {
    const action = from.pop();
    to.push(action);
    this.store();
    return action;
  },

  store() {
    this.isUnsaved = true;
    try {
      localStorage.setItem(STORAGE_KEY, JSON.stringify(this.actions));
      this.isKept = true;
    } catch {
      this.isKept = false;
    }
    this.replay();
  },

  /** Work out all that follows from the actions: those of earlier rounds, and then the browser's. */
  replay() {
    this.bySample = new Map();
    const stretches = new Map();
    for (const action of [...data.earlier, ...this.actions]) {
      if (action.span) {
        // After a second round, an action is both in the page and in the browser. It counts once, at its last place.
        const [start, end] = action.span;
        const key = `${start} ${end} ${action.label}`;
        stretches.delete(key);
        stretches.set(key, { start, end, kind: action.label, words: `${action.label} (yours)`, isOwn: true });
      }
      // Calling an added beat an artefact takes it back.
      const takesBack = action.added && action.label === ARTEFACT;
      for (const sample of action.samples) {
        if (takesBack) this.bySample.delete(sample);
        else this.bySample.set(sample, action);
      }
    }
    this.stretches = [...stretches.values()];
    this.relabel();
  },

  relabel() {
    this.labels = [...data.labels];
    this.extras = [];
    for (const [sample, action] of this.bySample) {
      const beat = beatAt(sample);
      if (beat >= 0) this.labels[beat] = action.label;
      else if (isOnPage(sample)) this.extras.push(sample);
    }
  },

  get count() { return this.bySample.size + this.stretches.length; },

  labelAt(sample) {
    return this.bySample.get(sample)?.label ?? data.labels[beatAt(sample)];
  },

  /** How many beats hang on the answer at this sample, if it is still to be confirmed; or else 0. */
  heldBackAt(sample) {
    const action = this.bySample.get(sample);
    if (!action || action.confirmed) return 0;
    const earlier = heldEarlier.get(sample);
    if (earlier?.label === action.label) return earlier.heldBack;
    // An answer that an earlier run has carried needs no second word.
    if (data.labels[beatAt(sample)] === action.label) return 0;
    return action.heldBack ?? 0;
  },

  toConfirm() {
    return [...this.bySample.keys()].filter((sample) => isOnPage(sample) && this.heldBackAt(sample));
  },

  sorted() {
    return [...this.bySample].sort(([first], [second]) => first - second);
  },

  /** The table that `ecgnets beats --corrections` reads, without the optional columns that would be empty. */
  table() {
    const yes = (flag) => (flag ? "yes" : "");
    const rows = [];
    for (const [sample, { label, added, confirmed }] of this.sorted()) {
      rows.push({ sample, label, added: yes(added), confirmed: yes(confirmed) });
    }
    for (const { start, end, kind } of this.stretches) {
      rows.push({ label: kind, time_s: start, end_s: end });
    }

    const cell = (row, column) => String(row[column] ?? "");
    const isUsed = (column) => rows.some((row) => cell(row, column) !== "");
    const columns = ["sample", "label", ...OPTIONAL_COLUMNS.filter(isUsed)];
    const record = quotedCell(data.name);
    const header = ["record", ...columns, "recording"];
    const lines = rows.map((row) => [record, ...columns.map((column) => cell(row, column)), data.fingerprint]);
    return [header, ...lines].map((cells) => `${cells.join(",")}\n`).join("");
  },
};

/** Quote text for a CSV file. An apostrophe keeps a spreadsheet from running it as a formula. */
function quotedCell(text) {
  const looksLikeFormula = /^'*[=+@\t\r-]/.test(text);
  const harmless = looksLikeFormula ? `'${text}` : text;
  return `"${harmless.replaceAll('"', '""')}"`;
}

const isDoubtful = (beat) => data.confidence[beat] < DOUBTFUL_PERCENT && !edits.bySample.has(data.samples[beat]);
const allStretches = () => [...data.stretches, ...edits.stretches];
