"""Trace a model with ``torch.export``, and turn the trace into ONNX."""

from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from ecgnets.models.model import Model
from ecgnets.models.signal_model import SignalModel
from ecgnets.models.signature import Signature

if TYPE_CHECKING:
    import onnx

# Begins the name of each of the model's own tensors in an export.
WEIGHTS_PREFIX = "model."


class _Prefixed(torch.nn.Module):
    """Prefixes the tensors' names. ONNX names its nodes after operations, and would have two called "mean"."""

    def __init__(self, model: Model) -> None:
        super().__init__()
        self.model = model

    def forward(self, inputs: Tensor) -> Tensor:
        return self.model(inputs)


class _AllOutputs(_Prefixed):
    model: SignalModel

    def forward(self, *inputs: Tensor) -> Any:
        return self.model.outputs(*inputs)


def trace(model: Model, signature: Signature) -> torch.export.ExportedProgram:
    """Return the program, with a dynamic batch or signal."""
    if isinstance(model, SignalModel):
        every_axis = tuple(
            dict.fromkeys(range(tensor.ndim), torch.export.Dim.DYNAMIC) for tensor in signature.blank
        )
        program = torch.export.export(_AllOutputs(model), signature.blank, dynamic_shapes=(every_axis,))
        _allow_small_sizes(program)
    else:
        dynamic_batch = ({0: torch.export.Dim("batch")},)
        program = torch.export.export(_Prefixed(model), signature.blank, dynamic_shapes=dynamic_batch)
    for node in program.graph.nodes:
        # Stack traces would put the paths of this computer into the file.
        node.meta.pop("stack_trace", None)
    return program


def _allow_small_sizes(program: torch.export.ExportedProgram) -> None:
    """Tracing assumes that no size within is 1, and would refuse a short strip. The export's check tries one."""
    # torch has no public way to drop these guards.
    program._guards_code = []
    for size, bounds in program.range_constraints.items():
        program.range_constraints[size] = type(bounds)(0, bounds.upper)


def as_onnx(program: torch.export.ExportedProgram, signature: Signature) -> "onnx.ModelProto":
    """Return the graph with named axes, and with the model's tensors as they are, so that it can be a template."""
    converted = torch.onnx.export(
        program,
        input_names=list(signature.inputs),
        output_names=list(signature.outputs),
        optimize=False,
        verbose=False,
    )
    assert converted is not None
    _simplify(converted.model)
    proto = converted.model_proto
    axes = signature.inputs | signature.outputs
    for value in (*proto.graph.input, *proto.graph.output):
        for dimension, name in zip(value.type.tensor_type.shape.dim, axes[value.name], strict=False):
            if name:
                dimension.dim_param = name
    del proto.graph.value_info[:]
    for node in proto.graph.node:
        del node.metadata_props[:]
    return proto


def _simplify(model: Any) -> None:
    """Fold the constants, and drop what is unused or doubled, in place.

    The exporter's own optimiser would do that too. But it takes any number below 1e-8 for 0, and so drops guards
    against 0 / 0.
    """
    from onnx_ir.passes import common
    from onnxscript import optimizer

    # While the weights are inputs with no value, nothing folds or merges them.
    graph = model.graph
    weights = [value for name, value in graph.initializers.items() if name.startswith(WEIGHTS_PREFIX)]
    tensors = [value.const_value for value in weights]
    for value in weights:
        del graph.initializers[value.name]
        value.const_value = None
        graph.inputs.append(value)

    optimizer.inline(model)
    optimizer.fold_constants(model, onnx_shape_inference=True)
    optimizer.remove_unused_nodes(model)
    common.LiftConstantsToInitializersPass(lift_all_constants=True, size_limit=0)(model)
    common.DeduplicateInitializersPass()(model)
    common.CommonSubexpressionEliminationPass()(model)

    for value, tensor in zip(weights, tensors, strict=True):
        graph.inputs.remove(value)
        if value.uses():
            value.const_value = tensor
            graph.register_initializer(value)
    common.NameFixPass()(model)
