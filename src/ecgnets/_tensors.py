"""Small tensor helpers that layers, initialisers and optimisers share."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, TypeVar

import torch
from torch import Tensor, nn

from ecgnets.errors import UsageError

Module = TypeVar("Module", bound=nn.Module)

_WITHOUT_FLOAT64: tuple[str, ...] = ("mps",)
# Finer than float32, and leaves an int64 room for eight million terms.
_FIXED_POINT = 2.0**40
# Bytes. Each tensor of a packed batch starts at a multiple, as the kernels expect.
_ALIGNMENT = 64


def has_float64(device: torch.device) -> bool:
    """Apple's MPS is the one common device without it."""
    return device.type not in _WITHOUT_FLOAT64


def usable_device(name: str | torch.device) -> torch.device:
    """Return the device, or refuse one that this machine or this torch lacks."""
    try:
        torch.zeros(1, device=name).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        cause = str(error).splitlines()[0][:100]
        raise UsageError(f"The device '{name}' cannot be used ({cause}). Choose cpu.") from error
    return torch.device(name)


def on_device(module: Module, name: str | torch.device | None) -> Module:
    """Move a module, in float32 if the device has no float64. With no name it stays where it is."""
    if name is None:
        return module
    device = usable_device(name)
    return (module if has_float64(device) else module.float()).to(device)


def precise(tensor: Tensor) -> Tensor:
    """Return the tensor in float64, on the CPU if its device has none.

    Neither autocast nor TF32 touches float64, so solves made this way are safe from both.
    """
    return tensor.double() if has_float64(tensor.device) else tensor.cpu().double()


def at_least_float32(tensor: Tensor) -> Tensor:
    """Widen the 16-bit floats: float16 overflows on the square of 256, and bfloat16 keeps two digits."""
    return tensor.float() if tensor.dtype in (torch.float16, torch.bfloat16) else tensor


def like(tensor: Tensor, other: Tensor) -> Tensor:
    """Undo `precise`: cast first, so that float64 never reaches a device without it."""
    return tensor.to(other.dtype).to(other.device)


def to_like(tensor: Tensor, other: Tensor) -> Tensor:
    """As `like`, but integers, which are classes or indices, keep their dtype."""
    return like(tensor, other) if tensor.is_floating_point() else tensor.to(other.device)


def no_autocast(device: torch.device) -> AbstractContextManager[object]:
    """Suspend mixed precision, if it is on."""
    if torch.amp.is_autocast_available(device.type) and torch.is_autocast_enabled(device.type):
        return torch.autocast(device.type, enabled=False)
    return nullcontext()


@contextmanager
def no_tf32() -> Iterator[None]:
    """Keep all of float32's digits in cuDNN's convolutions, as torch does by itself in matrix products."""
    try:
        allowed = torch.backends.cudnn.allow_tf32
    except RuntimeError:
        # The caller has chosen by torch's newer fp32_precision, and the two must not be mixed.
        allowed = False
    if allowed:
        torch.backends.cudnn.allow_tf32 = False
    try:
        yield
    finally:
        if allowed:
            torch.backends.cudnn.allow_tf32 = True


def running_total(values: Tensor, dim: int) -> Tensor:
    """`torch.cumsum`. Deterministic mode refuses that for floats on CUDA, so there it adds whole numbers."""
    if not torch.are_deterministic_algorithms_enabled():
        return values.cumsum(dim)
    largest = values.abs().amax().clamp_min(torch.finfo(values.dtype).tiny)
    whole_numbers = (values / largest * _FIXED_POINT).round().long()
    totals = whole_numbers.cumsum(dim)
    return totals.to(values.dtype) / _FIXED_POINT * largest


def row_slices(n_rows: int, chunk_size: int | None) -> Iterator[slice]:
    """Cover ``n_rows`` rows in pieces of at most ``chunk_size``."""
    size = chunk_size or max(n_rows, 1)
    return (slice(start, start + size) for start in range(0, n_rows, size))


def map_tensors(function: Callable[[Tensor], Any], nest: Any) -> Any:
    """Apply ``function`` to every tensor in nested tuples, lists and dicts."""
    if isinstance(nest, Tensor):
        return function(nest)
    if isinstance(nest, dict):
        return {key: map_tensors(function, value) for key, value in nest.items()}
    if isinstance(nest, tuple | list):
        items = [map_tensors(function, item) for item in nest]
        is_named_tuple = hasattr(nest, "_fields")
        return type(nest)(*items) if is_named_tuple else type(nest)(items)
    return nest


def tensors_in(nest: Any) -> list[Tensor]:
    """Return the tensors in nested tuples, lists and dicts, in order."""
    found: list[Tensor] = []
    map_tensors(found.append, nest)
    return found


def sent(nest: Any, device: torch.device, dtype: torch.dtype) -> Any:
    """Return nested tensors on a device, with floating-point values in ``dtype``.

    Those on the CPU travel in one copy. To CUDA that is from pinned memory, so the host does not wait for it.
    """
    nest = map_tensors(lambda tensor: tensor.to(dtype) if tensor.is_floating_point() else tensor, nest)
    packable = (
        [] if device.type == "cpu" else [tensor for tensor in tensors_in(nest) if _can_be_packed(tensor)]
    )
    if not packable:
        return map_tensors(lambda tensor: tensor.to(device), nest)

    # `map_tensors` meets the tensors in the order of `tensors_in`.
    arrived = iter(_sent_in_one_copy(packable, device))
    return map_tensors(lambda tensor: next(arrived) if _can_be_packed(tensor) else tensor.to(device), nest)


def _can_be_packed(tensor: Tensor) -> bool:
    is_plain = tensor.layout == torch.strided and not tensor.requires_grad
    return tensor.is_cpu and is_plain and tensor.numel() > 0


def _sent_in_one_copy(tensors: list[Tensor], device: torch.device) -> list[Tensor]:
    """Pack the tensors' bytes into one buffer, send that, and return views of it."""
    sizes = [math.ceil(tensor.nbytes / _ALIGNMENT) * _ALIGNMENT for tensor in tensors]

    def views(buffer: Tensor) -> list[Tensor]:
        parts = zip(tensors, buffer.split(sizes), strict=True)
        return [part[: tensor.nbytes].view(tensor.dtype).view(tensor.shape) for tensor, part in parts]

    packed = torch.empty(sum(sizes), dtype=torch.uint8, pin_memory=device.type == "cuda")
    for tensor, place in zip(tensors, views(packed), strict=True):
        place.copy_(tensor)
    # MPS would read the buffer after it has been freed.
    return views(packed.to(device, non_blocking=device.type != "mps"))


def sum_over_ranks(tensors: Sequence[Tensor]) -> list[Tensor]:
    """Add up tensors of one dtype over all processes, in one exchange."""
    flat = torch.cat([tensor.reshape(-1) for tensor in tensors])
    torch.distributed.all_reduce(flat)
    parts = flat.split([tensor.numel() for tensor in tensors])
    return [part.view_as(tensor) for part, tensor in zip(parts, tensors, strict=True)]
