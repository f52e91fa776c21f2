"""The saved-model format: ``config.json`` and ``weights.safetensors``. Nothing is ever unpickled."""

import hashlib
import json
import shutil
from pathlib import Path
from typing import Any

import safetensors
import safetensors.torch
import torch

from ecgnets._files import write_json, written_whole
from ecgnets._shipped import SHIPPED
from ecgnets.errors import EcgnetsError
from ecgnets.models.architectures import build, describe
from ecgnets.models.model import Model
from ecgnets.models.signal_model import SignalModel, SignalNetwork

# A change of format raises this, and adds a migration to `load_model` and a model to tests/models/saved.
FORMAT_VERSION = 1
_CONFIG = "config.json"
_WEIGHTS = "weights.safetensors"
# All other keys of the config are the model's metadata.
_FORMAT_KEYS = ("format_version", "architecture", "weights_sha256")
# Under the key "takes", this marks a user's own network for raw leads.
_SIGNALS = "signal, peaks"
_RESTORE = "Restore the folder from a copy, or train the model again."


def model_config(model: Model) -> dict[str, Any]:
    """Return the plain values that describe the model."""
    architecture = {
        "input_shape": list(model.input_shape),
        "features": None if model.features is None else describe(model.features),
        "network": describe(model.network),
        "output": model.output,
    }
    if isinstance(model, SignalModel) and not isinstance(model.network, SignalNetwork):
        architecture["takes"] = _SIGNALS
    return {"format_version": FORMAT_VERSION, "architecture": architecture, **model.metadata}


def check_destination(folder: Path) -> None:
    """Refuse a folder that saving would damage."""
    if folder.resolve().is_relative_to(SHIPPED.resolve()):
        raise EcgnetsError(f"{folder}: the shipped models are never changed. Save to a folder of your own.")
    has_contents = folder.is_dir() and any(folder.iterdir())
    is_a_model = (folder / _WEIGHTS).exists()
    if folder.is_file() or (has_contents and not is_a_model):
        raise EcgnetsError(f"{folder}: exists, and is not a saved model. Choose a new or empty folder.")


def save_model(model: Model, folder: str | Path) -> None:
    """Write the model to ``folder``, whole or not at all. An earlier model there is replaced.

    Raises:
        EcgnetsError: if the folder cannot be written or holds something else, or a layer cannot be saved.
    """
    folder = Path(folder)
    check_destination(folder)
    tensors = {
        name: tensor.detach().cpu().contiguous().clone() for name, tensor in model.state_dict().items()
    }
    weights = safetensors.torch.save(tensors)
    with written_whole(folder) as draft:
        if folder.is_dir():
            # Notes and the like, which a user keeps beside a model, stay.
            shutil.copytree(folder, draft)
        else:
            draft.mkdir()
        (draft / _WEIGHTS).write_bytes(weights)
        checksum = {"weights_sha256": hashlib.sha256(weights).hexdigest()}
        write_json(draft / _CONFIG, model_config(model) | checksum)


def load_model(folder: str | Path) -> Model:
    """Load a saved model, on the CPU and in evaluation mode.

    ``folder`` is a model's folder, the folder of a run, or the name of a shipped model: ``"holter"``,
    ``"detector"``, ``"beats"``, ``"st"``, ``"st_leads"`` or ``"st_episodes"``. The model takes the float32
    inputs that its exports take: ``(batch, *model.input_shape)``, or for the first two the raw leads.

    Returns:
        A torch module, with its ``classes`` and ``metadata``.

    Raises:
        EcgnetsError: if there is no such model, or it is damaged, of a newer format or of an unregistered class.
    """
    folder = _locate(folder)
    config = _read_config(folder / _CONFIG)
    tensors = _read_weights(folder / _WEIGHTS, config.get("weights_sha256"))
    try:
        # Fresh weights draw random numbers, and loading must not disturb the caller's seed.
        with torch.random.fork_rng(devices=[]):
            model = _build_model(config)
        _assign_weights(model, tensors)
    except EcgnetsError as error:
        raise type(error)(f"{folder / _CONFIG}: {error}") from error
    except (KeyError, TypeError, ValueError, AttributeError, RuntimeError, MemoryError) as error:
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        raise EcgnetsError(
            f"{folder / _CONFIG}: damaged; it does not describe the weights beside it ({cause}). {_RESTORE}"
        ) from error
    return model.eval()


def _build_model(config: dict[str, Any]) -> Model:
    """Undo `model_config`. The weights are fresh."""
    architecture = config["architecture"]
    network = build(architecture["network"])
    features = build(architecture["features"]) if architecture["features"] else None
    metadata = {key: value for key, value in config.items() if key not in _FORMAT_KEYS}

    takes_signals = isinstance(network, SignalNetwork) or architecture.get("takes") == _SIGNALS
    model_class: Any = SignalModel if takes_signals else Model
    return model_class(network, architecture["input_shape"], features, architecture["output"], metadata)


def _assign_weights(model: Model, tensors: dict[str, torch.Tensor]) -> None:
    # A buffer that is None is no part of the state, and would be refused.
    for name in tensors.keys() & set(Model.OPTIONAL_BUFFERS):
        setattr(model, name, tensors[name])
    # Assigned, they keep the dtype in which they were saved.
    model.load_state_dict(tensors, assign=True)
    n_outputs = getattr(model.network, "out_features", len(model.classes))
    if model.classes and len(model.classes) != n_outputs:
        raise ValueError(f"{len(model.classes)} classes for {n_outputs} outputs")


def _locate(folder: str | Path) -> Path:
    """Return the folder that holds the config. A user's own folder comes before a shipped model of its name."""
    candidates = [Path(folder), Path(folder) / "model"]
    if isinstance(folder, str) and folder.isidentifier():
        candidates.append(SHIPPED / folder)
    for candidate in candidates:
        if (candidate / _CONFIG).is_file():
            return candidate
    raise EcgnetsError(
        f"{folder}: no saved model is there ({_CONFIG} is missing). Give the folder of a run, or its model/."
    )


def _read_config(path: Path) -> dict[str, Any]:
    try:
        config = json.loads(path.read_bytes())
        version = config["format_version"]
        if not isinstance(version, int) or version < 1:
            raise ValueError(f"format_version is {version!r}")
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise EcgnetsError(f"{path}: damaged, or not an ecgnets model ({error}). {_RESTORE}") from error
    if version > FORMAT_VERSION:
        raise EcgnetsError(
            f"{path}: has format version {version}, newer than the {FORMAT_VERSION} that this release "
            "reads. Upgrade ecgnets."
        )
    return dict(config)


def _read_weights(path: Path, checksum: str | None) -> dict[str, torch.Tensor]:
    try:
        content = path.read_bytes()
        if hashlib.sha256(content).hexdigest() != checksum:
            raise ValueError(f"its checksum is not the one in {_CONFIG}")
        return safetensors.torch.load(content)
    except (OSError, ValueError, safetensors.SafetensorError) as error:
        cause = getattr(error, "strerror", None) or error
        raise EcgnetsError(f"{path}: missing or damaged ({cause}). {_RESTORE}") from error
