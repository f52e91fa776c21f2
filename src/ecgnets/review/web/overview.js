// The trends over the whole page, a row each, with a mark where the signal is shown. `trends.js` draws the rows.

// The pixels left of the plots, for the rows' names and axes.
const GUTTER = 112;
const RIGHT_MARGIN = 12;

const overview = {
  picture: element("canvas"),

  get width() { return byId("overview").clientWidth; },
  get plotWidth() { return this.width - GUTTER - RIGHT_MARGIN; },

  xOf(sample) {
    const share = (sample - spanStart) / (spanStop - spanStart);
    return GUTTER + share * this.plotWidth;
  },

  sampleAt(x) {
    const share = clamp((x - GUTTER) / this.plotWidth, 0, 1);
    return spanStart + share * (spanStop - spanStart);
  },

  /** A row may have the `label` whose beats it counts, a test of the stretches that it `shows`, or an ST `lead`. */
  rows() {
    const stLeads = data.st && !data.st.isResting ? data.st.leads : [];
    return [
      { name: "Rate /min", height: 56, draw: drawHeartRate },
      { name: "V", height: 22, label: "V", draw: drawEctopy },
      { name: "S", height: 22, label: "S", draw: drawEctopy },
      { name: "Rhythm", height: 20, draw: drawStretches, shows: isRhythm },
      { name: "Pause, noise", height: 20, draw: drawStretches, shows: (stretch) => !isRhythm(stretch) },
      ...stLeads.map((lead) => ({ name: `ST ${lead.name}`, height: 40, lead, draw: drawStLevel })),
    ];
  },

  rowAt(y) {
    let bottom = 0;
    for (const row of this.rows()) {
      bottom += row.height;
      if (y < bottom) return row;
    }
    return undefined;
  },

  /** Draw the rows once. Moving about only copies them. */
  rebuild() {
    const rows = this.rows();
    this.height = rows.reduce((sum, row) => sum + row.height, 0);
    // A scroll bar may come with the height, and take from the width.
    byId("trends").style.height = `${this.height}px`;
    const context = freshContext(this.picture, this.width, this.height);

    // `this.xOf` asks the browser for the width, which is too slow for every beat of a day.
    const perSample = this.plotWidth / (spanStop - spanStart);
    const xOf = (sample) => GUTTER + (sample - spanStart) * perSample;
    for (const row of rows) {
      // Only the rows of stretches have no axis beside their name.
      const roomForName = GUTTER - (row.shows ? 16 : 46);
      drawText(context, row.name, 12, row.height / 2, { most: roomForName });
      fillBox(context, "#e4e4e4", 0, row.height - 1, this.width, 1);
      row.draw(context, row, xOf, this.plotWidth);
      context.translate(0, row.height);
    }
    this.drawClock();
  },

  drawClock() {
    const context = freshContext(byId("clock"), byId("left").clientWidth, 18);
    const pixelsForMark = 8 * timeOfSample(spanStop).length + 20;
    for (const seconds of timeMarks(spanStart / data.fs, spanStop / data.fs, this.plotWidth / pixelsForMark)) {
      const x = this.xOf(seconds * data.fs);
      fillBox(context, FAINT, x, 0, 1, 4);
      drawText(context, clockTime(seconds), x, 11, { align: "center", colour: FAINT, font: "11px" });
    }
  },

  draw(view) {
    const context = freshContext(byId("trends"), this.width, this.height);
    context.drawImage(this.picture, 0, 0, this.width, this.height);
    if (view.span) {
      const [from, to] = spanEdges(view).map((sample) => this.xOf(sample));
      fillBox(context, "rgba(0, 121, 90, 0.2)", from, 0, to - from, this.height);
    }

    const left = this.xOf(Math.max(view.start, spanStart));
    const width = this.xOf(Math.min(view.stop, spanStop)) - left;
    const showsEverything = width > this.plotWidth - 1;
    if (showsEverything) return;
    fillBox(context, "rgba(0, 114, 178, 0.12)", left, 0, width, this.height);
    frameBox(context, left - 0.5, 0.5, width + 1, this.height - 1);
  },
};
