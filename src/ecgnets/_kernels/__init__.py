"""Compiled loops for x86 CPUs, from the sources in ``cpp/``. Where they were not built, callers use torch."""

import ctypes
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

import torch
from torch import Tensor, nn

# As in exports.h. A build with another number takes other arguments.
_INTERFACE_VERSION = 2
# The builds that each of torch's CPU capabilities can run, the fastest first.
_BUILDS = {"AVX512": ("avx512", "avx2"), "AVX2": ("avx2",)}


def open_build(name: str) -> ctypes.CDLL | None:
    """Return a build, if it is there, up to date, and for this CPU."""
    if name not in _BUILDS.get(torch.backends.cpu.get_cpu_capability(), ()):
        return None
    try:
        build = ctypes.CDLL(str(Path(__file__).parent / "cpp" / f"{name}{EXTENSION_SUFFIXES[0]}"))
    except OSError:
        return None
    return build if build.interface_version() == _INTERFACE_VERSION else None


@cache
def library() -> ctypes.CDLL | None:
    """Return the fastest build that runs here, if any."""
    for name in _BUILDS["AVX512"]:
        build = open_build(name)
        if build:
            return build
    return None


def serves(*tensors: Tensor) -> bool:
    """Whether the kernels may read these tensors' memory. Tracers and transforms must see torch's operations."""
    if torch.compiler.is_compiling() or torch.jit.is_tracing():
        return False
    return all(map(_is_plain_memory, tensors)) and not _is_transformed() and library() is not None


def _is_plain_memory(tensor: Tensor) -> bool:
    """Subclasses, and the tensors of ``torch.func``, may hold no numbers of their own."""
    return type(tensor) in (Tensor, nn.Parameter) and tensor.is_cpu and torch._C._has_storage(tensor)


def _is_transformed() -> bool:
    """Whether ``torch.func``, a dispatch mode or forward-mode autograd is on. torch has no public way to ask."""
    return bool(
        torch._C._are_functorch_transforms_active()
        or torch._C._len_torch_dispatch_stack()
        or torch.autograd.forward_ad._current_level >= 0
    )


def lanes(like: Tensor) -> int:
    """Return how many such numbers make a vector. The kernels take rows of whole vectors."""
    build = library()
    assert build is not None
    return int(build.vector_bytes()) // like.element_size()


def call(name: str, *arguments: Tensor | int | float) -> None:
    """Run a kernel. Its tensors must be contiguous, and of the dtypes and shapes that it expects."""
    kernel = getattr(library(), name)
    kernel.restype = None
    kernel(*map(_as_c, arguments))


def _as_c(argument: Tensor | int | float) -> ctypes.c_void_p | ctypes.c_int64 | ctypes.c_double:
    if isinstance(argument, Tensor):
        assert argument.is_contiguous()
        return ctypes.c_void_p(argument.data_ptr())
    return ctypes.c_double(argument) if isinstance(argument, float) else ctypes.c_int64(argument)
