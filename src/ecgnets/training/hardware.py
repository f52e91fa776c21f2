"""Which device and how many processes a run really gets, and saying so."""

import logging
import os
import shutil
import subprocess
import warnings
from pathlib import Path
from typing import Any

import torch
from lightning import Trainer
from lightning.pytorch.utilities.exceptions import MisconfigurationException
from omegaconf import DictConfig

from ecgnets._files import write_json
from ecgnets.errors import EcgnetsWarning, UsageError

_REMEDY = "Install a build of torch that suits it: see 'Installing torch for your card' in docs/scaling.md."
# A driver that is out of order can hang nvidia-smi.
_DRIVER_TIMEOUT_S = 10


def nvidia_cards() -> list[str]:
    """Return the names of the machine's NVIDIA cards, whether or not torch can use them."""
    program = shutil.which("nvidia-smi")
    if not program:
        return []
    command = [program, "--query-gpu=name", "--format=csv,noheader"]
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=_DRIVER_TIMEOUT_S, check=True)
    except (OSError, subprocess.SubprocessError):
        return []
    return [line.strip() for line in done.stdout.splitlines() if line.strip()]


def cuda_problem() -> str | None:
    """Return why this torch cannot use an NVIDIA card that the machine has, or None."""
    are_cards_hidden = os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1")
    if are_cards_hidden:
        return None
    if torch.cuda.is_available():
        return _unsupported_card()
    return _unseen_card()


def _unseen_card() -> str | None:
    """Return why torch sees no card, if the machine has one."""
    cards = nvidia_cards()
    if not cards:
        return None
    if torch.version.cuda:
        cause = f"is built for CUDA {torch.version.cuda}, which the driver cannot run"
    else:
        cause = "is built without CUDA"
    return f"This machine has an NVIDIA card ({cards[0]}), but torch {torch.__version__} {cause}."


def _unsupported_card() -> str | None:
    """Say so if torch sees a card, but was not compiled for it."""
    major, minor = torch.cuda.get_device_capability()
    targets = torch.cuda.get_arch_list()
    if torch.version.hip or not targets:  # an AMD card, or a build that does not tell
        return None
    if any(_runs_on(target, (major, minor)) for target in targets):
        return None
    card = f"{torch.cuda.get_device_name()}, compute capability {major}.{minor}"
    return f"This machine has an NVIDIA card ({card}), but torch {torch.__version__} has no code for it."


def _runs_on(target: str, capability: tuple[int, int]) -> bool:
    """Whether code that was compiled for this target runs on a card.

    Machine code (sm_86) runs within its generation; PTX (compute_86) also on any later one.
    """
    kind, _, version = target.partition("_")
    digits = version.rstrip("af")  # as in sm_90a
    major, minor = divmod(int(digits), 10)
    if (major, minor) > capability:
        return False
    return kind == "compute" or major == capability[0]


def usable_accelerator(accelerator: Any) -> Any:
    """Return the accelerator to use. ``auto`` warns of a card that cannot be used, and ``cuda`` refuses it."""
    if accelerator not in ("auto", "gpu", "cuda"):
        return accelerator
    problem = cuda_problem()
    if not problem:
        return accelerator

    if accelerator != "auto":
        raise UsageError(f"{problem} {_REMEDY}")
    warnings.warn(f"{problem} The CPU is used instead. {_REMEDY}", EcgnetsWarning, stacklevel=2)
    return "cpu"


def check_processes(trainer: Trainer) -> None:
    """Refuse a launcher that has started another number of processes than the settings ask for."""
    environment = getattr(trainer.strategy, "cluster_environment", None)
    if environment is None:
        return
    wanted = trainer.num_devices * trainer.num_nodes
    if trainer.world_size != wanted:
        raise UsageError(
            f"trainer.devices and trainer.num_nodes ask for {wanted} processes, but the launcher started "
            f"{trainer.world_size} (SLURM_NTASKS or WORLD_SIZE). Start one for each device, as with srun "
            f"--ntasks-per-node={trainer.num_devices}, or change trainer.devices."
        )
    try:
        environment.validate_settings(trainer.num_devices, trainer.num_nodes)
    except ValueError as error:
        raise UsageError(str(error)) from error


def quieten_lightning() -> None:
    """Hide Lightning's notices about the hardware. A run says itself what it runs on, in one line."""
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)


def scoring_device(settings: DictConfig, insist: bool) -> torch.device:
    """Return the first device of ``trainer.accelerator``. If there is none, the CPU, unless ``insist``."""
    quieten_lightning()
    lists_devices = not isinstance(settings.devices, int | str)
    devices = list(settings.devices)[:1] if lists_devices else 1
    try:
        accelerator = usable_accelerator(settings.accelerator)
        if accelerator == "cpu":
            devices = 1
        # A trainer is built only to learn which device Lightning would choose.
        with warnings.catch_warnings(action="ignore"):
            trainer = Trainer(accelerator=accelerator, devices=devices, barebones=True)
    except (MisconfigurationException, ValueError, TypeError, RuntimeError) as error:
        if insist:
            raise UsageError(
                f"trainer.accelerator={settings.accelerator} cannot work here: {error}"
            ) from error
        return torch.device("cpu")
    return trainer.strategy.root_device


def announce(
    doing: str,
    folder: Path,
    device: torch.device,
    dtype: torch.dtype,
    processes: int,
    mixed: str | None = None,
) -> None:
    """Print where the work is done, and record it in ``hardware.json``."""
    name = torch.cuda.get_device_name(device) if device.type == "cuda" else None
    dtype_name = str(dtype).removeprefix("torch.")
    record = {
        "device": str(device),
        "device_name": name,
        "dtype": dtype_name,
        "mixed_precision": mixed,
        "processes": processes,
        "torch": str(torch.__version__),
    }
    write_json(folder / "hardware.json", record)

    where = f"{device} ({name})" if name else device
    how = f"{dtype_name} ({mixed})" if mixed else dtype_name
    noun = "processes" if processes > 1 else "process"
    print(f"{doing} on {where}, in {how}, with {processes} {noun}.")
