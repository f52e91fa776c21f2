// The recording as the file holds it. Places are samples at the recording's own rate.

const data = JSON.parse(document.getElementById("data").textContent);
const [spanStart, spanStop] = data.span;
const inferred = new Set(data.inferred);
const DOUBTFUL_PERCENT = 70;
const KEPT_PIECES = 8;
const DAY_S = 86400;
const CLASSES = ["N", "S", "V", "F", "Q"];
const ARTEFACT = "artefact";

const isOnPage = (sample) => sample >= spanStart && sample < spanStop;

/** About how many other beats would change if this one got that label. */
const reachOf = (beat, label) => data.reach[data.reachRowOf[beat]]?.[CLASSES.indexOf(label)] ?? 0;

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

const hasClock = data.clockOffsetS !== null;

/** The time of day if the file gives its start. Or else the time since then: 1:02:03.4, or 2:03.4 in under an hour. */
function clockTime(seconds, decimals = 0) {
  const rounded = Number((seconds + (data.clockOffsetS ?? 0)).toFixed(decimals));
  const padded = (number) => String(number).padStart(2, "0");
  const rest = (rounded % 60).toFixed(decimals).padStart(decimals ? decimals + 3 : 2, "0");
  const minutes = Math.floor(rounded / 60);
  const hours = Math.floor(minutes / 60);
  if (!hasClock) return data.summary.duration_s < 3600 ? `${minutes}:${rest}` : `${hours}:${padded(minutes % 60)}:${rest}`;
  const day = data.summary.duration_s > DAY_S ? `day ${1 + Math.floor(hours / 24)} ` : "";
  return `${day}${padded(hours % 24)}:${padded(minutes % 60)}:${rest}`;
}

/** Read a time as `clockTime` writes it, or as hh:mm on a clock. With no day, it is the one nearest to `nearS`. */
function secondsOf(text, nearS) {
  const [, day, time] = text.trim().match(/^(?:day\s*(\d+)\s+)?(.*)$/i);
  const parts = time.split(":").map((part) => Number(part.replace(",", ".")));
  if (hasClock && parts.length === 2) parts.push(0);
  const typed = parts.reduce((sum, part) => 60 * sum + part, 0);
  if (!hasClock || parts.length === 1) return typed;
  const onDay = (number) => typed - data.clockOffsetS + (number - 1) * DAY_S;
  if (day) return onDay(Number(day));
  const days = Array.from({ length: 2 + data.summary.duration_s / DAY_S }, (_, index) => onDay(index + 1));
  return nearest([Infinity, ...days.filter((seconds) => isOnPage(seconds * data.fs))], nearS);
}

/** Such as 12 s, 3 min 10 s or 23 h 5 min. */
function lengthInWords(seconds) {
  const whole = Math.round(seconds);
  if (whole < 60) return `${whole} s`;
  if (whole < 3600) return `${Math.floor(whole / 60)} min ${whole % 60} s`;
  return `${Math.floor(whole / 3600)} h ${Math.floor(whole / 60) % 60} min`;
}

const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
