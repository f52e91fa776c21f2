// The signal, which the page holds in compressed pieces. `packing.py` writes them, and says how.

// So many unpacked pieces are kept, so that moving about nearby unpacks nothing.
const KEPT_PIECES = 8;

const packedPieces = document.getElementsByClassName("piece");
/** A promise of each kept piece, by its number, with the least recently used first. */
const pieces = new Map();

function loadPiece(number) {
  const piece = pieces.get(number) ?? unpack(packedPieces[number].textContent);
  // A Map keeps its order of insertion, so this moves the piece to the end.
  pieces.delete(number);
  pieces.set(number, piece);
  if (pieces.size > KEPT_PIECES) {
    const [oldest] = pieces.keys();
    pieces.delete(oldest);
  }
  return piece;
}

async function inflate(base64) {
  const packed = Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

/** Undo `packed_pieces`, and return each lead's counts. */
async function unpack(text) {
  const bytes = await inflate(text);
  const counts = new Int16Array(bytes.length / 2);
  let previous = 0;
  for (let index = 0; index < counts.length; index++) {
    // All the low bytes come first, and then all the high ones.
    const folded = bytes[index] | (bytes[counts.length + index] << 8);
    // The lowest bit is the sign: 0, 1, 2, 3 stand for 0, -1, 1, -2.
    const difference = (folded >> 1) ^ -(folded & 1);
    counts[index] = previous + difference;
    previous = counts[index];
  }
  const length = counts.length / data.leads.length;
  return data.leads.map((_, lead) => counts.subarray(lead * length, (lead + 1) * length));
}

/** The leads between two samples in mV, NaN where missing; and the sample of their first value. */
async function readSignal(start, stop) {
  // A packed value stands for `stride` samples of the recording.
  const { pieceSamples, stride, missing } = data.packing;
  const perPiece = Math.round(pieceSamples / stride);
  const first = Math.max(Math.floor((start - spanStart) / stride), 0);
  const end = Math.min(Math.ceil((stop - spanStart) / stride) + 1, packedPieces.length * perPiece);
  const length = Math.max(end - first, 0);
  const leads = data.leads.map(() => new Float32Array(length).fill(NaN));

  for (let number = Math.floor(first / perPiece); number * perPiece < end; number++) {
    const offset = number * perPiece;
    const piece = await loadPiece(number);
    piece.forEach((counts, lead) => {
      const endInPiece = Math.min(end, offset + counts.length);
      for (let index = Math.max(first, offset); index < endInPiece; index++) {
        const count = counts[index - offset];
        if (count !== missing) leads[lead][index - first] = count * data.leads[lead].stepMv;
      }
    });
  }
  return { leads, start: spanStart + first * stride };
}
