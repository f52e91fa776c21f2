"""A second torch device, ``standin``, for tests. It is no GPU.

Its tensors hold real values in host memory, and the CPU's kernels compute them. It keeps CUDA's rules: no
mixing with CPU tensors other than scalars and indices, no CPU generator, and no NumPy view. A backend cannot
be removed from a process, so tests reach it through the fixture ``on_standin``, which starts another.
"""

import collections

import torch
from torch.utils import backend_registration
from torch.utils._pytree import tree_leaves, tree_map

from ecgnets import _tensors

NAME = "standin"
# How often each operation has run on the device.
operations = collections.Counter()
# The "blocking copies" and "other copies" to the device, and the "waits" of the host for its values.
traffic = collections.Counter()

_CPU_KEYS = torch._C.DispatchKeySet(torch._C.DispatchKey.CPU)
_TAKE_CPU_INDICES = ("index", "index_put_", "_index_put_impl_")
_TAKE_CPU_SCALARS = ("fill", "masked_fill", "where", "add", "sub", "mul", "div")
# On CUDA, the host must learn a value or a size from these.
_WAIT = ("_local_scalar_dense", "nonzero", "masked_select", "equal", "_unique2", "bincount", "_linalg_svd")
_libraries = []
_rules = {"float64": True}


def install():
    """Register the device with torch, and as ``accelerator="standin"``."""
    backend_registration._setup_privateuseone_for_python_backend(NAME, _Backend())
    torch.autograd.set_multithreading_enabled(False)
    _register_kernels()
    _register_accelerator()
    # With no allocator of its own, the device would crash in the storage.clone() of a deepcopy.
    clone = torch.UntypedStorage.clone
    torch.UntypedStorage.clone = lambda s: _wrap(clone(s.memory)) if s.device.type == NAME else clone(s)


def drop_float64():
    """From now on refuse float64, as Apple's MPS does."""
    _rules["float64"] = False
    _tensors._WITHOUT_FLOAT64 += (NAME,)


class _Backend(backend_registration._DummyBackendModule):
    def get_amp_supported_dtype(self):
        return [torch.bfloat16]

    def get_rng_state(self, *_):
        return torch.zeros(1, dtype=torch.uint8)

    def set_rng_state(self, *_):
        pass

    def synchronize(self, *_):
        pass


def _is_ours(value):
    return isinstance(value, torch.Tensor) and value.device.type == NAME


def _wrap(memory):
    device = torch.device(NAME, 0)
    storage = torch._C._construct_storage_from_data_pointer(memory.data_ptr(), device, memory.nbytes())
    storage.memory = memory
    return storage


def _seen_from_cpu(value):
    if isinstance(value, torch.device):
        return torch.device("cpu")
    if not _is_ours(value):
        return value
    layout = value.storage_offset(), value.shape, value.stride()
    view = torch.empty(0, dtype=value.dtype).set_(value.untyped_storage().memory, *layout)
    torch._C._set_neg(view, value.is_neg())
    return view


def _seen_from_device(tensor, existing=None):
    if tensor.dtype == torch.float64 and not _rules["float64"]:
        raise TypeError(f"{NAME} has no float64")
    result = torch._C._acc.create_empty_tensor((0,), tensor.dtype) if existing is None else existing
    layout = tensor.storage_offset(), tensor.shape, tensor.stride()
    set_storage = torch.ops.aten.set_.source_Storage_storage_offset
    set_storage.redispatch(_CPU_KEYS, result, _wrap(tensor.untyped_storage()), *layout)
    return result


def _enforce_cudas_rules(op, name, args, kwargs):
    if name in _TAKE_CPU_INDICES:
        args = (args[0], *(values for values in args[2:3] if values.ndim))
    takes_scalars = torch.Tag.pointwise in op.tags or name.rstrip("_") in _TAKE_CPU_SCALARS
    for value in tree_leaves((args, kwargs)):
        if isinstance(value, torch.Generator):
            raise RuntimeError(f"{op}: a CPU generator cannot draw on {NAME}")
        if isinstance(value, torch.Tensor) and not _is_ours(value):
            is_written = name.endswith("_") and value is args[0]
            if value.ndim or is_written or not takes_scalars:
                raise RuntimeError(f"{op}: expected all tensors on the same device, but found {NAME} and cpu")


def _through_the_cpu(op, name):
    takes_tensor = [str(argument.type) == "Tensor" for argument in op._schema.arguments]

    def kernel(*args, **kwargs):
        if name.startswith(("bitwise", "remainder")):  # their scalar tensors reach Python as numbers
            args = [
                torch.as_tensor(x) if wanted else x for x, wanted in zip(args, takes_tensor, strict=False)
            ]
        _enforce_cudas_rules(op, name, args, kwargs)
        operations[name] += 1
        indices = [index for index in args[1] if index is not None] if name in _TAKE_CPU_INDICES else []
        traffic["waits"] += name in _WAIT or any(index.dtype == torch.bool for index in indices)
        traffic["blocking copies"] += sum(not _is_ours(index) for index in indices)
        originals = {}

        def lower(value):
            view = _seen_from_cpu(value)
            if _is_ours(value):
                originals[id(view)] = value, view, (view.shape, view.data_ptr())
            return view

        def lift(value):
            if id(value) in originals:
                return originals[id(value)][0]
            return _seen_from_device(value) if isinstance(value, torch.Tensor) else value

        with torch._C._AutoDispatchBelowADInplaceOrView():
            result = op(*tree_map(lower, args), **tree_map(lower, kwargs))
            for original, view, before in originals.values():
                if (view.shape, view.data_ptr()) != before:  # resized, as by out=
                    _seen_from_device(view, original)
            return tree_map(lift, result)

    return kernel


def _copy(source, target, non_blocking=False):
    if not _is_ours(target):
        traffic["waits"] += 1
    elif _is_ours(source):
        operations["copy"] += 1
    else:
        traffic["other copies" if non_blocking else "blocking copies"] += 1
    with torch._C._AutoDispatchBelowADInplaceOrView():
        _seen_from_cpu(target).copy_(_seen_from_cpu(source))
    return target


def _register_kernels():
    aten, everything = torch.library.Library("aten", "IMPL"), torch.library.Library("_", "IMPL")
    _libraries.extend([aten, everything])
    everything.fallback(torch.library.fallthrough_kernel, "AutocastPrivateUse1")
    aten.impl("_copy_from", _copy, "PrivateUse1")
    has_kernel = torch._C._dispatch_has_kernel_for_dispatch_key
    # Left to itself, torch would send a convolution on an unknown device to a stub.
    convolutions = ("aten::convolution", "aten::convolution_backward")
    for full_name in torch._C._dispatch_get_all_op_names():
        is_primitive = has_kernel(full_name, "CPU") and not has_kernel(full_name, "CompositeImplicitAutograd")
        if full_name.startswith("aten::") and (is_primitive or full_name in convolutions):
            name, _, overload = full_name.removeprefix("aten::").partition(".")
            op = getattr(getattr(torch.ops.aten, name), overload or "default")
            if op.is_view or name == "set_":  # these touch no values, and keep the device
                aten.impl(op, lambda *a, op=op, **k: op.redispatch(_CPU_KEYS, *a, **k), "PrivateUse1")
            else:
                aten.impl(op, _through_the_cpu(op, name), "PrivateUse1")


def _register_accelerator():
    from lightning.pytorch.accelerators import Accelerator, AcceleratorRegistry
    from lightning.pytorch.strategies import SingleDeviceStrategy
    from lightning.pytorch.trainer.connectors.accelerator_connector import _AcceleratorConnector

    answers = {
        "setup_device": None,
        "teardown": None,
        "parse_devices": 1,
        "get_parallel_devices": [torch.device(NAME, 0)],
        "auto_device_count": 1,
        "is_available": True,
        "name": NAME,
    }
    methods = {name: staticmethod(lambda *_, answer=answer: answer) for name, answer in answers.items()}
    AcceleratorRegistry.register(NAME, type("StandIn", (Accelerator,), methods))
    usual = _AcceleratorConnector._choose_strategy

    def choose_strategy(connector):
        # Lightning would put an accelerator that it does not know on the CPU.
        is_ours = connector._accelerator_flag == NAME
        return SingleDeviceStrategy(torch.device(NAME, 0)) if is_ours else usual(connector)

    _AcceleratorConnector._choose_strategy = choose_strategy
