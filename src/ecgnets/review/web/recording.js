// The recording as the file holds it. Places are samples at the recording's own rate.

const data = JSON.parse(document.getElementById("data").textContent);
const [spanStart, spanStop] = data.span;
const inferred = new Set(data.inferred);
const DOUBTFUL_PERCENT = 70;
const PAUSE_MS = 2000;
const KEPT_PIECES = 8;

/** The index of the first beat at or after a sample. */
function beatFrom(sample) {
  let low = 0, high = data.samples.length;
  while (low < high) {
    const middle = (low + high) >> 1;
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

const packedPieces = document.getElementsByClassName("piece");
const pieces = new Map();

function loadPiece(number) {
  const piece = pieces.get(number) ?? unpack(packedPieces[number].textContent);
  pieces.delete(number);
  pieces.set(number, piece);
  if (pieces.size > KEPT_PIECES) pieces.delete(pieces.keys().next().value);
  return piece;
}

/** Undo `packed_pieces`, and return each lead's steps. */
async function unpack(text) {
  const packed = new Blob([Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0))]);
  const stream = packed.stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const counts = new Int16Array(bytes.length / 2);
  for (let i = 0, last = 0; i < counts.length; last = counts[i++]) {
    const folded = bytes[i] | (bytes[counts.length + i] << 8);
    counts[i] = last + ((folded >> 1) ^ -(folded & 1));
  }
  const length = counts.length / data.leads.length;
  return data.leads.map((_, lead) => counts.subarray(lead * length, (lead + 1) * length));
}

/** The leads between two samples in mV, NaN where missing; and the sample of their first value. */
async function readSignal(start, stop) {
  const { pieceSamples, stride, missing } = data.packing;
  const perPiece = Math.round(pieceSamples / stride);
  const first = Math.max(Math.floor((start - spanStart) / stride), 0);
  const last = Math.min(Math.ceil((stop - spanStart) / stride) + 1, packedPieces.length * perPiece);
  const leads = data.leads.map(() => new Float32Array(Math.max(last - first, 0)).fill(NaN));
  for (let number = Math.floor(first / perPiece); number * perPiece < last; number++) {
    const offset = number * perPiece;
    (await loadPiece(number)).forEach((counts, lead) => {
      for (let i = Math.max(first, offset); i < Math.min(last, offset + counts.length); i++) {
        if (counts[i - offset] !== missing) leads[lead][i - first] = counts[i - offset] * data.leads[lead].stepMv;
      }
    });
  }
  return { leads, start: spanStart + first * stride };
}

/** Such as 1:02:03.4, or 2:03.4 in a recording of under an hour. */
function clockTime(seconds, decimals = 0) {
  const rounded = Number(seconds.toFixed(decimals));
  const rest = (rounded % 60).toFixed(decimals).padStart(decimals ? decimals + 3 : 2, "0");
  const minutes = Math.floor(rounded / 60);
  if (data.summary.duration_s < 3600) return `${minutes}:${rest}`;
  return `${Math.floor(minutes / 60)}:${String(minutes % 60).padStart(2, "0")}:${rest}`;
}

const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
