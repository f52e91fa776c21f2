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
    if not (program := shutil.which("nvidia-smi")):
        return []
    command = [program, "--query-gpu=name", "--format=csv,noheader"]
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=_DRIVER_TIMEOUT_S, check=True)
    except (OSError, subprocess.SubprocessError):
        return []
    return [line.strip() for line in done.stdout.splitlines() if line.strip()]


def cuda_problem() -> str | None:
    """Return why this torch cannot use an NVIDIA card that the machine has, or None."""
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1"):
        return None
    build = f"torch {torch.__version__}"
    if not torch.cuda.is_available():
        if not (cards := nvidia_cards()):
            return None
        cause = f"is built for CUDA {torch.version.cuda}, which the driver cannot run"
        cause = cause if torch.version.cuda else "is built without CUDA"
        return f"This machine has an NVIDIA card ({cards[0]}), but {build} {cause}."
    capability = torch.cuda.get_device_capability()
    built_for = torch.cuda.get_arch_list()
    if torch.version.hip or not built_for or any(_runs_on(target, capability) for target in built_for):
        return None
    card = f"{torch.cuda.get_device_name()}, compute capability {capability[0]}.{capability[1]}"
    return f"This machine has an NVIDIA card ({card}), but {build} has no code for it."


def _runs_on(target: str, capability: tuple[int, int]) -> bool:
    """Machine code (sm_86) runs within its generation; PTX (compute_86) also on any later one."""
    kind, _, version = target.partition("_")
    built = divmod(int(version.rstrip("af")), 10)
    return built <= capability and (kind == "compute" or built[0] == capability[0])


def usable_accelerator(accelerator: Any) -> Any:
    """Return the accelerator to use. ``auto`` warns of a card that cannot be used, and ``cuda`` refuses it."""
    if accelerator not in ("auto", "gpu", "cuda") or not (problem := cuda_problem()):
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
    """A run says itself what it runs on, in one line."""
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)


def scoring_device(settings: DictConfig, insist: bool) -> torch.device:
    """Return the first device of ``trainer.accelerator``. If there is none, the CPU, unless ``insist``."""
    quieten_lightning()
    devices = list(settings.devices)[:1] if not isinstance(settings.devices, int | str) else 1
    try:
        accelerator = usable_accelerator(settings.accelerator)
        with warnings.catch_warnings(action="ignore"):
            trainer = Trainer(
                accelerator=accelerator, devices=1 if accelerator == "cpu" else devices, barebones=True
            )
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
    record = {
        "device": str(device),
        "device_name": name,
        "dtype": str(dtype).removeprefix("torch."),
        "mixed_precision": mixed,
        "processes": processes,
        "torch": str(torch.__version__),
    }
    write_json(folder / "hardware.json", record)
    where = f"{device} ({name})" if name else device
    how = f"{record['dtype']} ({mixed})" if mixed else record["dtype"]
    print(f"{doing} on {where}, in {how}, with {processes} process{'es' if processes > 1 else ''}.")
