import * as ort from "./node_modules/onnxruntime-web/dist/ort.wasm.bundle.min.mjs";

const STRIP_S = 10;
const TIME_COLUMN = /^"?(t|time.*|seconds?)"?$/i;
// A column of seconds that contradicts the export's rate by more than this share is refused.
const RATE_TOLERANCE = 0.01;
const byId = (id) => document.getElementById(id);

/** Return an ONNX file's metadata, which onnxruntime-web does not offer: field 14 of its protocol buffer. */
function readMetadata(bytes) {
  const text = new TextDecoder();
  const entries = fieldsOf(bytes).filter(([number]) => number === 14);
  return Object.fromEntries(entries.map(([, entry]) => {
    const [key, value] = fieldsOf(entry).map(([, content]) => text.decode(content));
    return [key, JSON.parse(value)];
  }));
}

/** Return the number and the content of each field of a message that has a length. */
function fieldsOf(bytes) {
  let place = 0;
  function varint() {
    let value = 0;
    for (let scale = 1; ; scale *= 128) {
      const byte = bytes[place++];
      value += (byte & 127) * scale;
      if (!(byte & 128)) return value;
    }
  }
  const fields = [];
  while (place < bytes.length) {
    const tag = varint();
    const length = varint();
    if (tag % 8 !== 2) continue;
    fields.push([tag >> 3, bytes.subarray(place, place + length)]);
    place += length;
  }
  return fields;
}

/** Return the leads of a CSV file. An empty cell is a missing sample. */
function readLeads(text, fs) {
  const rows = text.trim().split(/\r\n?|\n/).map((line) => line.split(","));
  const names = rows[0].some((cell) => isNaN(cell)) ? rows.shift() : rows[0].map(() => "");
  const columns = names.map((_, column) => rows.map((row) => (row[column]?.trim() ? Number(row[column]) : NaN)));
  const leads = columns.filter((_, column) => !TIME_COLUMN.test(names[column].trim()));
  if (!leads.some((lead) => lead.some(Number.isFinite))) {
    throw new Error("The file has no column of samples. Separate columns by commas, and write decimals with a point.");
  }
  const times = columns.find((column) => !leads.includes(column));
  const rate = times && (times.length - 1) / (times.at(-1) - times[0]);
  if (Math.abs(rate / fs - 1) > RATE_TOLERANCE) {
    throw new Error(`The times say ${rate.toFixed(1)} Hz, but the export is for ${fs} Hz. Export with that --fs.`);
  }
  return leads;
}

/** Return the metadata of a whole export for beats, and refuse any other file. */
function aboutExport(model, name) {
  try {
    const about = readMetadata(model);
    if (about.outputs.labels) return about;
  } catch {
    // It is no ONNX file, or not one of ours. The remedy is the same.
  }
  throw new Error(`${name} is no whole export for beats. Make one with: ecgnets export holter --whole`);
}

/** Return the stretches of the output `unusable`, which has three numbers for each. */
function stretchesOf(numbers, reasons) {
  const stretches = [];
  for (let first = 0; first < numbers.length; first += 3) {
    const [start, stop, reason] = numbers.slice(first, first + 3);
    stretches.push({ start, stop, reason: reasons[reason] });
  }
  return stretches;
}

async function analyse(modelFile, csvFile) {
  // Both files are checked first, since the runtime takes long to load a model.
  const model = new Uint8Array(await modelFile.arrayBuffer());
  const about = aboutExport(model, modelFile.name);
  const fs = about.sampling_rate;
  const leads = readLeads(await csvFile.text(), fs);

  // Optimising thousands of small nodes takes longer than running them once.
  const session = await ort.InferenceSession.create(model, { graphOptimizationLevel: "disabled" });
  const signal = new ort.Tensor("float32", Float32Array.from(leads.flat()), [leads.length, leads[0].length]);
  const outputs = await session.run({ signal });

  const numbersOf = (name) => Array.from(outputs[name].data, Number);
  const labels = numbersOf("labels");
  const rhythms = numbersOf("rhythm");
  const beats = numbersOf("peaks").map((sample, beat) => ({
    sample,
    label: about.classes[labels[beat]],
    rhythm: about.rhythms[rhythms[beat]],
  }));
  const unusable = stretchesOf(numbersOf("unusable"), about.reasons);
  return { fs, lead: leads[0], classes: about.classes, beats, unusable };
}

function summary({ fs, classes, beats, unusable }) {
  const counts = classes.map((name) => `${beats.filter((beat) => beat.label === name).length} ${name}`);
  const lines = [`${beats.length} beats at ${fs} Hz: ${counts.join(", ")}.`];
  for (const reason of new Set(unusable.map((stretch) => stretch.reason))) {
    const own = unusable.filter((stretch) => stretch.reason === reason);
    const seconds = own.reduce((sum, { start, stop }) => sum + (stop - start) / fs, 0);
    lines.push(`Unusable (${reason}): ${seconds.toFixed(0)} s, the first at ${(own[0].start / fs).toFixed(0)} s.`);
  }
  return lines.join("\n");
}

function draw({ fs, lead, beats, unusable }) {
  const { width, height } = byId("strip");
  const pen = byId("strip").getContext("2d");
  const first = Math.round(byId("start").value * fs);
  const shown = lead.slice(first, first + STRIP_S * fs);
  const known = shown.filter(Number.isFinite);
  const low = Math.min(...known);
  const span = Math.max(...known) - low || 1;
  const x = (sample) => (sample - first) / (STRIP_S * fs) * width;
  byId("from").value = byId("start").value;
  pen.clearRect(0, 0, width, height);
  pen.fillStyle = "#ddd";
  for (const { start, stop } of unusable) pen.fillRect(x(start), 0, x(stop) - x(start), height);
  pen.beginPath();
  shown.forEach((mv, sample) => pen.lineTo(x(first + sample), height * (0.95 - 0.8 * (mv - low) / span)));
  pen.stroke();
  pen.font = "28px sans-serif";
  pen.textAlign = "center";
  for (const { sample, label } of beats) {
    pen.fillStyle = label === "N" ? "#333" : "#c00";
    pen.fillText(label, x(sample), 36);
  }
}

async function update() {
  const [model, csv] = ["model", "csv"].map((id) => byId(id).files[0]);
  if (!model || !csv) return;
  byId("result").hidden = true;
  byId("status").textContent = "Labelling…";
  try {
    const result = await analyse(model, csv);
    const rows = result.beats.map(({ sample, label, rhythm }) => `${sample},${label},${rhythm}\n`);
    byId("download").href = URL.createObjectURL(new Blob(["sample,label,rhythm\n", ...rows]));
    byId("start").max = Math.max(Math.ceil(result.lead.length / result.fs - STRIP_S), 0);
    byId("start").oninput = () => draw(result);
    draw(result);
    byId("result").hidden = false;
    byId("status").textContent = summary(result);
  } catch (error) {
    byId("status").textContent = `Error: ${error.message}`;
  }
}

byId("model").onchange = byId("csv").onchange = update;
