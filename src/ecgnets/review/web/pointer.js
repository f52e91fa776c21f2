// What a click, a drag and the wheel do, on the signal and on the trends.

// A click this near a beat means that beat. Corrections are matched within the same time.
const SAME_BEAT_S = 0.15;
// A press that moves farther is a drag.
const DRAG_PIXELS = 4;

/** Tell clicks from drags. Each handler gets the press, and `onDrag` the latest event too. */
function listenToPointer(canvas, { onClick, onDrag }) {
  let press = null;
  canvas.onpointerdown = (event) => {
    press = {
      x: event.offsetX,
      y: event.offsetY,
      viewStart: view.start,
      measures: view.isMeasuring || event.shiftKey,
      isDrag: false,
    };
    canvas.setPointerCapture(event.pointerId);
  };
  canvas.onpointermove = (event) => {
    if (!press) return;
    const distance = Math.hypot(event.offsetX - press.x, event.offsetY - press.y);
    if (distance > DRAG_PIXELS) press.isDrag = true;
    if (press.isDrag) onDrag(press, event);
  };
  canvas.onpointercancel = () => {
    press = null;
  };
  canvas.onpointerup = () => {
    if (press && !press.isDrag) onClick(press);
    press = null;
  };
}

/** The uppermost stretch that passes the test, at a sample or within `reach` samples of it. */
function stretchAt(sample, reach = 0, test = () => true) {
  const isThere = ({ start, end }) => start * data.fs - reach <= sample && sample <= end * data.fs + reach;
  return allStretches().findLast((stretch) => test(stretch) && isThere(stretch));
}

/** Select the beat at a sample, the model's or an added one, or else the bare place. */
function selectNear(sample) {
  const after = beatFrom(sample);
  const neighbours = data.samples.slice(Math.max(after - 1, 0), after + 1);
  const closest = nearest([...neighbours, ...edits.extras], sample);
  const meansThatBeat = Math.abs(closest - sample) <= SAME_BEAT_S * data.fs;
  select(meansThatBeat ? closest : sample, { centre: false });
}

const samplesIn = (pixels) => (pixels / strip.width) * view.seconds * data.fs;

function onWheel(event) {
  const isSideways = Math.abs(event.deltaX) > Math.abs(event.deltaY);
  const leadsScroll = byId("paper").scrollHeight > byId("paper").clientHeight;
  // The browser keeps its zoom, and its scrolling through leads that do not fit.
  if (event.ctrlKey || (leadsScroll && !isSideways)) return;
  event.preventDefault();
  moveTo(view.start + samplesIn(isSideways ? event.deltaX : event.deltaY));
}

/** Listen to the canvas of the signal, or to that of the labels above it. */
function listenToStrip(canvas) {
  const isSignal = canvas === byId("signal");
  listenToPointer(canvas, {
    onClick({ x, y }) {
      const sample = Math.round(strip.sampleAt(x, view));
      const isOnBars = !isSignal && y >= BAR_TOP;
      const stretch = isOnBars && stretchAt(sample);
      if (stretch) selectStretch(stretch);
      else if (sample < spanStop) selectNear(sample);
    },
    onDrag({ x, y, viewStart, measures }, { offsetX, offsetY }) {
      if (!measures) return moveTo(viewStart + samplesIn(x - offsetX));
      setSpan({
        from: strip.sampleAt(x, view),
        to: strip.sampleAt(offsetX, view, x),
        heights: isSignal ? [y, offsetY] : null,
      });
    },
  });
  canvas.addEventListener("wheel", onWheel, { passive: false });
}

function listenToOverview() {
  listenToPointer(byId("trends"), {
    onClick({ x, y }) {
      const sample = overview.sampleAt(x);
      const reach = (DRAG_PIXELS * (spanStop - spanStart)) / overview.plotWidth;
      // In the row of a label or of stretches, a click means the one under the pointer.
      const { label, shows } = overview.rowAt(y) ?? {};
      if (label) return showMoment(sample, reach, STEPS[label]);
      const stretch = shows && stretchAt(sample, reach, shows);
      if (!stretch) return showMoment(sample);
      centreOn(clamp(sample, stretch.start * data.fs, stretch.end * data.fs));
      selectStretch(stretch);
    },
    onDrag({ x, measures }, { offsetX }) {
      const sample = overview.sampleAt(offsetX);
      centreOn(sample);
      if (measures) setSpan({ from: overview.sampleAt(x), to: sample });
    },
  });
}
