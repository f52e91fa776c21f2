"""Whole exports against the commands, and in other runtimes: the tables of docs/export.md.

python -m benchmarks.whole_exports

OpenVINO is tried if it is installed, and onnxruntime-web if `npm install` has run in examples/browser.
"""

import importlib.util
import json
import subprocess
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path

import numpy as np
import onnxruntime
import scipy

from ecgnets import EcgnetsWarning, analyse_st, label_beats, read_recording
from ecgnets.beats.ec57 import CLASSES, measures, tally
from ecgnets.beats.holter.names import RHYTHMS
from ecgnets.beats.runnable import runnable
from ecgnets.datamodules.beat_records import find_records
from ecgnets.io.physionet import fetch_record
from ecgnets.whole.export import export_whole

Arrays = dict[str, np.ndarray]
_FOLDER = tempfile.TemporaryDirectory()
_WEB = Path(__file__).parents[1] / "examples" / "browser" / "node_modules" / "onnxruntime-web"
_LEVEL_TOLERANCE_UV = 10
_RUNTIMES_SAMPLES = 100_000
_IN_NODE = """
const ort = await import(process.argv[1]), files = await import("node:fs");
const feed = {};
for (const [name, [type, shape, data]] of Object.entries(JSON.parse(files.readFileSync(0, "utf8")))) {
  const values = type == "int64" ? BigInt64Array.from(data, BigInt) : Float32Array.from(data);
  feed[name] = new ort.Tensor(type, values, shape);
}
ort.env.wasm.numThreads = 1;
const model = files.readFileSync(process.argv[2]);
const session = await ort.InferenceSession.create(model, {graphOptimizationLevel: "disabled"});
const outputs = await session.run(feed);
console.log(JSON.stringify(Object.entries(outputs).map(([name, x]) => [name, x.dims, Array.from(x.data, Number)])));
"""


@cache
def exported(model: str, fs: int, int8: bool = False) -> Path:
    path = Path(_FOLDER.name) / f"{model}-{fs}-{int8}.onnx"
    export_whole(runnable(model, model), model, path, fs, int8=int8)
    return path


_session = cache(onnxruntime.InferenceSession)


def in_onnxruntime(path: Path, inputs: Arrays) -> Arrays:
    names = [output.name for output in _session(path).get_outputs()]
    return dict(zip(names, _session(path).run(None, inputs), strict=True))


def in_openvino(path: Path, inputs: Arrays) -> Arrays:
    import openvino

    # On some CPUs it would compute in bfloat16.
    model = openvino.Core().compile_model(path, "CPU", {"INFERENCE_PRECISION_HINT": "f32"})
    return {name: values for output, values in model(inputs).items() for name in output.names}


def in_webassembly(path: Path, inputs: Arrays) -> Arrays:
    given = json.dumps({name: [str(x.dtype), x.shape, x.ravel().tolist()] for name, x in inputs.items()})
    runtime = (_WEB / "dist" / "ort.node.min.mjs").as_uri()
    command = ["node", "--input-type=module", "--eval", _IN_NODE, runtime, str(path)]
    said = subprocess.run(command, input=given, capture_output=True, text=True, check=True).stdout
    return {name: np.array(data, float).reshape(shape) for name, shape, data in json.loads(said)}


def agreement(
    signal: np.ndarray, fs: int, run: Callable[[Path, Arrays], Arrays], int8: bool = False
) -> np.ndarray:
    """Count the beats with the command's place, label and rhythm, all beats, and the same for ST levels."""
    beats = label_beats(signal.T, fs, leads=range(len(signal)))
    levels = analyse_st(signal.T, fs, leads=range(len(signal)), beats=beats).beats
    assert beats.rhythm is not None
    found = run(exported("holter", fs, int8), {"signal": signal})
    _, ours, theirs = np.intersect1d(found["peaks"], beats.samples, return_indices=True)
    alike = np.array(CLASSES)[found["labels"][ours].astype(int)] == beats.labels[theirs]
    alike &= np.array(RHYTHMS)[found["rhythm"][ours].astype(int)] == beats.rhythm[theirs]
    n_beats = len(beats) + len(found["peaks"]) - len(ours)

    found = run(exported("st_leads", fs, int8), {"signal": signal, "leads": np.zeros(len(signal), np.int64)})
    _, ours, theirs = np.intersect1d(found["peaks"], beats.samples, return_indices=True)
    expected = np.array([lead["st_uv"] for _, lead in levels.groupby("lead", sort=False, observed=True)])
    close = np.isclose(found["st_uv"][:, ours], expected[:, theirs], 0, _LEVEL_TOLERANCE_UV, equal_nan=True)
    return np.array([alike.sum(), n_beats, close.sum(), n_beats * len(signal)])


def signals(names: list[str], fs: int, leads: int) -> Iterator[np.ndarray]:
    for database, name in (name.split("/") for name in names):
        read = read_recording(fetch_record(database, name, ())).leads[:leads]
        signal = np.array([lead[:] for lead in read])
        yield scipy.signal.resample_poly(signal, fs, round(read[0].fs), axis=1).astype(np.float32)


def print_row(name: str, counts: np.ndarray) -> None:
    print(
        f"| {name} | {counts[1]:,} | {counts[0] / counts[1]:.2%} | {counts[2] / counts[3]:.2%} |", flush=True
    )


def print_agreement() -> None:
    print("| Records | Beats | Place, label and rhythm | ST level within 10 µV |\n|---|---|---|---|")
    mitdb = [f"mitdb/{number}" for number in (105, 202, 217, 219, 222, 232)]
    for names, fs, leads in (
        (mitdb, 360, 1),
        (mitdb, 360, 2),
        ([record.name for record in find_records(["svdb_half"])[::8]], 128, 2),
        (["qtdb/sele0104", "qtdb/sele0603", "vfdb/424", "vfdb/607"], 250, 2),
        (["ptbdb/s0010_re"], 250, 12),
    ):
        databases = " and ".join(dict.fromkeys(f"`{name.split('/')[0]}`" for name in names))
        counts = np.sum(
            [agreement(signal, fs, in_onnxruntime) for signal in signals(names, fs, leads)], axis=0
        )
        print_row(f"{len(names)} of {databases}, {fs} Hz, {leads} lead{'s' * (leads > 1)}", counts)


def print_runtimes() -> None:
    print("\n| Runtime | Beats | Place, label and rhythm | ST level within 10 µV |\n|---|---|---|---|")
    runtimes = {"onnxruntime": partial(agreement, run=in_onnxruntime)}
    runtimes["onnxruntime, `--dtype int8`"] = partial(agreement, run=in_onnxruntime, int8=True)
    if _WEB.is_dir():
        runtimes["onnxruntime-web"] = partial(agreement, run=in_webassembly)
    if importlib.util.find_spec("openvino"):
        runtimes["OpenVINO"] = partial(agreement, run=in_openvino)
    (signal,) = signals(["mitdb/201"], 360, 2)
    for name, measure in runtimes.items():
        try:
            print_row(name, measure(signal[:, :_RUNTIMES_SAMPLES], 360))
        except RuntimeError as error:
            print(f"| {name} | fails: {' '.join(str(error).split())[-300:]} | | |")


def print_int8() -> None:
    print("\n| Weights | Beats file | ST file | F1 of V on DS2 | F1 of S |\n|---|---|---|---|---|")
    for int8 in (False, True):
        tallies = []
        for record in find_records(["DS2"]):
            signal = np.array([lead[:] for lead in record.leads], np.float32)
            found = in_onnxruntime(exported("holter", 360, int8), {"signal": signal})
            tallies.append(tally(record.reference, found["peaks"], found["labels"]))
        sizes = [
            f"{exported(model, 360, int8).stat().st_size / 1e6:.1f} MB" for model in ("holter", "st_leads")
        ]
        scores = [f"{100 * measures(np.sum(tallies, axis=0), name)['f1']:.1f}" for name in "VS"]
        print(f"| {'int8' if int8 else 'float32'} | {' | '.join(sizes + scores)} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore", EcgnetsWarning)
    print_agreement()
    print_runtimes()
    print_int8()
