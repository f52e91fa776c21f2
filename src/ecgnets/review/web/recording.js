// The recording as the file holds it. Places are samples at the recording's own rate, and a beat is an index into
// `data.samples`. `content.py` and `page.py` write `data`.

const data = JSON.parse(document.getElementById("data").textContent);
const [spanStart, spanStop] = data.span;
/** The beats whose labels follow from the user's earlier answers. */
const inferred = new Set(data.inferred);

const DOUBTFUL_PERCENT = 70;
const CLASSES = ["N", "S", "V", "F", "Q"];
const ARTEFACT = "artefact";

const isOnPage = (sample) => sample >= spanStart && sample < spanStop;

/** About how many other beats would change if this one got that label. */
function reachOf(beat, label) {
  const byClass = data.reach[data.reachRowOf[beat]];
  return byClass?.[CLASSES.indexOf(label)] ?? 0;
}

/** The index of the first beat at or after a sample, by bisection. */
function beatFrom(sample) {
  let low = 0;
  let high = data.samples.length;
  while (low < high) {
    const middle = Math.floor((low + high) / 2);
    if (data.samples[middle] < sample) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** The index of the beat at exactly this sample, or -1. */
function beatAt(sample) {
  const beat = beatFrom(sample);
  return data.samples[beat] === sample ? beat : -1;
}

/** The one of the values that is nearest to the target, or Infinity if there is none. */
function nearest(values, target) {
  let best = Infinity;
  for (const value of values) {
    if (Math.abs(value - target) < Math.abs(best - target)) best = value;
  }
  return best;
}
