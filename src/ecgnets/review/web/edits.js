// The user's corrections: a list of actions, which the browser keeps.
// One on beats is `{samples, label, added, confirmed, heldBack}`, and one on a stretch `{samples: [], span, label}`.
// `heldBack` is how many beats it would change, if that is too many to take it on one key's word.

const STORAGE_KEY = `ecgnets-review-${data.key}`;

const edits = {
  actions: [],
  undone: [],
  /** The latest action on each sample. */
  bySample: new Map(),
  /** The marked stretches, in seconds. The later lies over the earlier. */
  stretches: [],
  /** Whether the browser has the actions, and whether they have changed since the table was saved. */
  isKept: true,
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

  replay() {
    this.bySample = new Map();
    const stretches = new Map();
    for (const action of [...data.earlier, ...this.actions]) {
      if (action.span) {
        // After a second round, an action is both in the page and in the browser.
        const [start, end] = action.span;
        const key = `${start} ${end} ${action.label}`;
        stretches.delete(key);
        stretches.set(key, { start, end, kind: action.label, words: `${action.label} (yours)`, isOwn: true });
      }
      for (const sample of action.samples) {
        // Calling an added beat an artefact takes it back.
        if (action.added && action.label === ARTEFACT) this.bySample.delete(sample);
        else this.bySample.set(sample, action);
      }
    }
    this.stretches = [...stretches.values()];
    this.labels = [...data.labels];
    // The corrections where this page has no beat: added beats, and artefacts that were taken out earlier.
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
    return data.labels[beatAt(sample)] === action.label ? 0 : action.heldBack ?? 0;
  },

  toConfirm() {
    return [...this.bySample.keys()].filter((sample) => isOnPage(sample) && this.heldBackAt(sample));
  },

  sorted() {
    return [...this.bySample].sort((a, b) => a[0] - b[0]);
  },

  /** The table that `ecgnets beats --corrections` reads, without the optional columns that would be empty. */
  table() {
    const yes = (flag) => (flag ? "yes" : "");
    const rows = [
      ...this.sorted().map(([sample, { label, added, confirmed }]) =>
        ({ sample, label, added: yes(added), confirmed: yes(confirmed) })),
      ...this.stretches.map(({ start, end, kind }) => ({ label: kind, time_s: start, end_s: end })),
    ];
    const optional = ["added", "confirmed", "time_s", "end_s"].filter((name) => rows.some((row) => `${row[name] ?? ""}`));
    const columns = ["sample", "label", ...optional];
    // The apostrophe keeps a spreadsheet from running a name as a formula.
    const record = `"${data.name.replace(/^(?='*[=+@\t\r-])/, "'").replaceAll('"', '""')}"`;
    const lines = rows.map((row) => [record, ...columns.map((name) => row[name] ?? ""), data.fingerprint]);
    return [["record", ...columns, "recording"], ...lines, []].map((cells) => cells.join(",")).join("\n");
  },
};

const heldEarlier = new Map(data.earlier.filter(({ heldBack }) => heldBack).map((action) => [action.samples[0], action]));
const allStretches = () => [...data.stretches, ...edits.stretches];
