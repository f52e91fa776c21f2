"""Trace each architecture once. An earlier ONNX export of it is a template, in which only the weights change.

The weights are initializers under their names in the state dict, and nothing that is computed from them is folded.
"""

import hashlib
import json
import sys
from collections.abc import Iterator
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

import onnx
from google.protobuf.message import DecodeError
from onnx import numpy_helper

from ecgnets._files import written_whole
from ecgnets._shipped import SHIPPED, shipped_config
from ecgnets.errors import EcgnetsError
from ecgnets.io.cache import cache_folder
from ecgnets.models.model import Model
from ecgnets.models.storage import model_config
from ecgnets.models.tracing import WEIGHTS_PREFIX


def filled_templates(model: Model) -> Iterator[onnx.ModelProto]:
    """Yield the exports that may be this model's, with its weights. They still have to be checked."""
    # Through JSON, tuples become the lists that a saved config has.
    architecture = json.loads(json.dumps(model_config(model)["architecture"]))
    shipped = list(SHIPPED.glob("*/model.onnx"))
    alike = [path for path in shipped if shipped_config(path.parent.name)["architecture"] == architecture]
    for path in (*alike, _cache_path(model)):
        try:
            template = onnx.ModelProto.FromString(path.read_bytes())
        except (OSError, DecodeError):
            continue
        if _fill(template, model):
            yield template


def keep_template(export: onnx.ModelProto, model: Model) -> None:
    """Put an export in the user's cache, without its weights. A cache that cannot be written only costs time."""
    template = onnx.ModelProto.FromString(export.SerializeToString())
    del template.metadata_props[:]
    for tensor in template.graph.initializer:
        if tensor.name.startswith(WEIGHTS_PREFIX):
            tensor.ClearField("raw_data")
    with suppress(OSError, EcgnetsError), written_whole(_cache_path(model)) as draft:
        draft.write_bytes(template.SerializeToString())


def _fill(template: onnx.ModelProto, model: Model) -> bool:
    """Put the model's tensors in, and tell whether all had the template's shape and dtype."""
    tensors = dict(model.named_parameters(remove_duplicate=False)) | dict(model.named_buffers())
    filled = 0
    for slot in template.graph.initializer:
        if not slot.name.startswith(WEIGHTS_PREFIX):
            continue
        tensor = tensors.get(slot.name.removeprefix(WEIGHTS_PREFIX))
        if tensor is None:
            return False
        weights = numpy_helper.from_array(tensor.detach().numpy(), slot.name)
        if weights.data_type != slot.data_type or weights.dims != slot.dims:
            return False
        slot.CopyFrom(weights)
        filled += 1
    return filled > 0


def _cache_path(model: Model) -> Path:
    """Name a template by all that tracing sees: the settings, the tensors' shapes, and the code."""
    seen = [
        model_config(model)["architecture"],
        model.output_axes,
        {name: [str(tensor.dtype), *tensor.shape] for name, tensor in model.state_dict().items()},
        [(str(path), path.stat().st_mtime_ns) for path in _code_files(model)],
        [version(package) for package in ("torch", "onnxscript")],
    ]
    digest = hashlib.sha256(json.dumps(seen).encode()).hexdigest()
    return cache_folder() / "exports" / f"{digest[:32]}.onnx"


def _code_files(model: Model) -> list[Path]:
    """Return the source files of the model's layers, and those beside them, which they may call."""
    folders = set()
    for layer in model.modules():
        module = sys.modules.get(type(layer).__module__)
        file = getattr(module, "__file__", None)
        if file:
            folders.add(Path(file).parent)
    return sorted(path for folder in folders for path in folder.glob("*.py"))
