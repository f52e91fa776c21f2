// The user's corrections: a list of actions, each `{samples, label, added}`, which the browser keeps.

const ARTEFACT = "artefact";
const STORAGE_KEY = `ecgnets-review-${data.key}`;

const edits = {
  actions: [],
  /** The latest action on each sample. */
  bySample: new Map(),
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

  apply(samples, label, added = false) {
    this.actions.push({ samples, label, added });
    this.store();
  },

  undo() {
    const undone = this.actions.pop();
    this.store();
    return undone;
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
    for (const action of [...data.earlier, ...this.actions]) {
      for (const sample of action.samples) {
        // Calling an added beat an artefact takes it back.
        if (action.added && action.label === ARTEFACT) this.bySample.delete(sample);
        else this.bySample.set(sample, action);
      }
    }
    this.labels = [...data.labels];
    // The corrections where this page has no beat: added beats, and artefacts that were taken out earlier.
    this.extras = [];
    for (const [sample, action] of this.bySample) {
      const beat = beatAt(sample);
      if (beat >= 0) this.labels[beat] = action.label;
      else if (sample >= spanStart && sample < spanStop) this.extras.push(sample);
    }
  },

  labelAt(sample) {
    return this.bySample.get(sample)?.label ?? data.labels[beatAt(sample)];
  },

  sorted() {
    return [...this.bySample].sort((a, b) => a[0] - b[0]);
  },

  /** The table that `ecgnets beats --corrections` reads. */
  table() {
    const rows = this.sorted();
    const anyAdded = rows.some(([, action]) => action.added);
    // The apostrophe keeps a spreadsheet from running a name as a formula.
    const record = `"${data.name.replace(/^(?='*[=+@\t\r-])/, "'").replaceAll('"', '""')}"`;
    const lines = rows.map(([sample, { label, added }]) =>
      [record, sample, label, ...(anyAdded ? [added ? "yes" : ""] : [])].join(","));
    return [anyAdded ? "record,sample,label,added" : "record,sample,label", ...lines, ""].join("\n");
  },
};
