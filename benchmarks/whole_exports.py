"""Whole exports against the commands, and in other runtimes: the tables of docs/export.md.

    python -m benchmarks.whole_exports

The same samples go through an exported ONNX file and through `label_beats` and `analyse_st`. A beat agrees only if
both have it at the same sample. OpenVINO is tried if it is installed, and onnxruntime-web if `npm install` has run in
examples/browser.
"""

import importlib.util
import json
import subprocess
import tempfile
import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import onnxruntime
import scipy

from benchmarks.tables import f1_cell, print_headings, print_row
from ecgnets import EcgnetsWarning, LabelledBeats, analyse_st, label_beats, read_recording
from ecgnets.beats.ec57 import CLASSES, tally
from ecgnets.beats.holter.names import RHYTHMS
from ecgnets.beats.runnable import runnable
from ecgnets.datamodules.beat_records import find_records
from ecgnets.io.physionet import fetch_record
from ecgnets.whole.export import export_whole

Arrays = dict[str, np.ndarray]
# It runs an ONNX file on named inputs, and returns the named outputs.
Runtime = Callable[[Path, Arrays], Arrays]

# The exports are kept here until the process ends.
_FOLDER = tempfile.TemporaryDirectory()
_WEB_RUNTIME = Path(__file__).parents[1] / "examples" / "browser" / "node_modules" / "onnxruntime-web"
_MITDB_FS = 360
_LEVEL_TOLERANCE_UV = 10
_AGREEMENT_HEADINGS = ("Beats", "Place, label and rhythm", f"ST level within {_LEVEL_TOLERANCE_UV} µV")
# The runtimes are compared on so much of one record.
_RUNTIMES_SAMPLES = 100_000
# So much of the end of a runtime's error is printed.
_ERROR_CHARACTERS = 300
# Its arguments are the runtime's module and the ONNX file. The tensors come and go as JSON.
_NODE_SCRIPT = """
const ort = await import(process.argv[1]);
const files = await import("node:fs");

const given = JSON.parse(files.readFileSync(0, "utf8"));
const feed = {};
for (const [name, [type, shape, data]] of Object.entries(given)) {
  const values = type == "int64" ? BigInt64Array.from(data, BigInt) : Float32Array.from(data);
  feed[name] = new ort.Tensor(type, values, shape);
}

ort.env.wasm.numThreads = 1;
const model = files.readFileSync(process.argv[2]);
const session = await ort.InferenceSession.create(model, {graphOptimizationLevel: "disabled"});
const outputs = await session.run(feed);

const rows = Object.entries(outputs).map(([name, tensor]) => [name, tensor.dims, Array.from(tensor.data, Number)]);
console.log(JSON.stringify(rows));
"""


class Agreement(NamedTuple):
    """The beats that either side has and the ST levels of their leads, and how many of each are alike."""

    beats: int
    beats_alike: int
    levels: int
    levels_alike: int


@cache
def exported(model: str, fs: int, int8: bool = False) -> Path:
    """Export a shipped model for signals at this rate, and return the file."""
    path = Path(_FOLDER.name) / f"{model}-{fs}-{int8}.onnx"
    export_whole(runnable(model, model), model, path, fs, int8=int8)
    return path


_session_of = cache(onnxruntime.InferenceSession)


def in_onnxruntime(path: Path, inputs: Arrays) -> Arrays:
    session = _session_of(path)
    names = [output.name for output in session.get_outputs()]
    return dict(zip(names, session.run(None, inputs), strict=True))


def in_openvino(path: Path, inputs: Arrays) -> Arrays:
    import openvino

    # On some CPUs it would compute in bfloat16.
    model = openvino.Core().compile_model(path, "CPU", {"INFERENCE_PRECISION_HINT": "f32"})
    outputs = {}
    for output, values in model(inputs).items():
        for name in output.names:
            outputs[name] = values
    return outputs


def in_webassembly(path: Path, inputs: Arrays) -> Arrays:
    """Run the file in onnxruntime-web, under Node."""
    given = {name: [str(array.dtype), array.shape, array.ravel().tolist()] for name, array in inputs.items()}
    module = (_WEB_RUNTIME / "dist" / "ort.node.min.mjs").as_uri()
    command = ["node", "--input-type=module", "--eval", _NODE_SCRIPT, module, str(path)]
    process = subprocess.run(command, input=json.dumps(given), capture_output=True, text=True, check=True)
    outputs = json.loads(process.stdout)
    return {name: np.array(values, float).reshape(shape) for name, shape, values in outputs}


def shared_beats(outputs: Arrays, beats: LabelledBeats) -> tuple[np.ndarray, np.ndarray]:
    """Return the indices, in the export's outputs and in the command's beats, of those at the same sample."""
    _, in_export, in_command = np.intersect1d(outputs["peaks"], beats.samples, return_indices=True)
    return in_export, in_command


def count_beats(outputs: Arrays, beats: LabelledBeats) -> tuple[int, int]:
    """Count the beats that either side has, and those with the same place, label and rhythm on both."""
    assert beats.rhythm is not None
    in_export, in_command = shared_beats(outputs, beats)
    labels = np.array(CLASSES)[outputs["labels"][in_export].astype(int)]
    rhythms = np.array(RHYTHMS)[outputs["rhythm"][in_export].astype(int)]
    is_alike = (labels == beats.labels[in_command]) & (rhythms == beats.rhythm[in_command])
    n_in_either = len(beats) + len(outputs["peaks"]) - len(in_export)
    return n_in_either, is_alike.sum()


def count_levels_alike(outputs: Arrays, beats: LabelledBeats, levels_uv: np.ndarray) -> int:
    """Count the command's ST levels, ``(leads, beats)``, that the export comes close to, or lacks as well."""
    in_export, in_command = shared_beats(outputs, beats)
    exported_uv = outputs["st_uv"][:, in_export]
    expected_uv = levels_uv[:, in_command]
    return np.isclose(exported_uv, expected_uv, rtol=0, atol=_LEVEL_TOLERANCE_UV, equal_nan=True).sum()


def agreement(signal: np.ndarray, fs: int, run: Runtime, int8: bool = False) -> Agreement:
    """Compare both exports with the commands, on a signal of ``(leads, samples)``."""
    n_leads = len(signal)
    beats = label_beats(signal.T, fs, leads=range(n_leads))
    beat_outputs = run(exported("holter", fs, int8), {"signal": signal})
    n_beats, n_beats_alike = count_beats(beat_outputs, beats)

    st_table = analyse_st(signal.T, fs, leads=range(n_leads), beats=beats).beats
    by_lead = st_table.groupby("lead", sort=False, observed=True)
    levels_uv = np.array([rows["st_uv"] for _, rows in by_lead])
    # The command gets no names of leads, so the export is told 0 for each: an unknown lead.
    st_inputs = {"signal": signal, "leads": np.zeros(n_leads, np.int64)}
    st_outputs = run(exported("st_leads", fs, int8), st_inputs)
    n_levels_alike = count_levels_alike(st_outputs, beats, levels_uv)
    return Agreement(n_beats, n_beats_alike, levels=n_beats * n_leads, levels_alike=n_levels_alike)


def read_signal(record: str, fs: int, n_leads: int) -> np.ndarray:
    """Return the first leads of a record such as ``mitdb/100``, resampled to ``fs``."""
    database, name = record.split("/")
    leads = read_recording(fetch_record(database, name, ())).leads[:n_leads]
    signal = np.array([lead[:] for lead in leads])
    return scipy.signal.resample_poly(signal, fs, round(leads[0].fs), axis=1).astype(np.float32)


def print_agreement(words: str, counts: Agreement) -> None:
    beat_share = counts.beats_alike / counts.beats
    level_share = counts.levels_alike / counts.levels
    print_row(words, f"{counts.beats:,}", f"{beat_share:.2%}", f"{level_share:.2%}")


def print_records_row(records: list[str], fs: int, n_leads: int) -> None:
    by_record = [agreement(read_signal(record, fs, n_leads), fs, in_onnxruntime) for record in records]
    total = Agreement(*np.sum(by_record, axis=0))

    databases = dict.fromkeys(record.split("/")[0] for record in records)
    sources = " and ".join(f"`{database}`" for database in databases)
    leads = "1 lead" if n_leads == 1 else f"{n_leads} leads"
    print_agreement(f"{len(records)} of {sources}, {fs} Hz, {leads}", total)


def print_records_table() -> None:
    mitdb = [f"mitdb/{number}" for number in (105, 202, 217, 219, 222, 232)]
    svdb = [record.name for record in find_records(["svdb_half"])[::8]]
    print_headings("Records", *_AGREEMENT_HEADINGS)
    print_records_row(mitdb, _MITDB_FS, n_leads=1)
    print_records_row(mitdb, _MITDB_FS, n_leads=2)
    print_records_row(svdb, fs=128, n_leads=2)
    print_records_row(["qtdb/sele0104", "qtdb/sele0603", "vfdb/424", "vfdb/607"], fs=250, n_leads=2)
    print_records_row(["ptbdb/s0010_re"], fs=250, n_leads=12)


def print_runtimes_table() -> None:
    comparisons = {
        "onnxruntime": partial(agreement, run=in_onnxruntime),
        "onnxruntime, `--dtype int8`": partial(agreement, run=in_onnxruntime, int8=True),
    }
    if _WEB_RUNTIME.is_dir():
        comparisons["onnxruntime-web"] = partial(agreement, run=in_webassembly)
    if importlib.util.find_spec("openvino"):
        comparisons["OpenVINO"] = partial(agreement, run=in_openvino)
    signal = read_signal("mitdb/201", _MITDB_FS, n_leads=2)[:, :_RUNTIMES_SAMPLES]

    print_headings("Runtime", *_AGREEMENT_HEADINGS)
    for words, compare in comparisons.items():
        try:
            print_agreement(words, compare(signal, _MITDB_FS))
        except RuntimeError as error:
            on_one_line = " ".join(str(error).split())
            print_row(words, f"fails: {on_one_line[-_ERROR_CHARACTERS:]}", "", "")


def ds2_tally(beats_file: Path) -> np.ndarray:
    """Return the EC57 tally of an export's beats on all of DS2."""
    tallies = []
    for record in find_records(["DS2"]):
        signal = np.array([lead[:] for lead in record.leads], np.float32)
        outputs = in_onnxruntime(beats_file, {"signal": signal})
        tallies.append(tally(record.reference, outputs["peaks"], outputs["labels"]))
    return np.sum(tallies, axis=0)


def print_weights_table() -> None:
    print_headings("Weights", "Beats file", "ST file", "F1 of V on DS2", "F1 of S")
    for dtype in ("float32", "int8"):
        is_int8 = dtype == "int8"
        beats_file = exported("holter", _MITDB_FS, is_int8)
        st_file = exported("st_leads", _MITDB_FS, is_int8)
        sizes = [f"{file.stat().st_size / 1e6:.1f} MB" for file in (beats_file, st_file)]
        counts = ds2_tally(beats_file)
        print_row(dtype, *sizes, f1_cell(counts, "V"), f1_cell(counts, "S"))


def main() -> None:
    warnings.simplefilter("ignore", EcgnetsWarning)
    print_records_table()
    print()
    print_runtimes_table()
    print()
    print_weights_table()


if __name__ == "__main__":
    main()
