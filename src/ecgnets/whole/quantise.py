"""Store a network's weights in 8 bits. The arithmetic stays in float32, so the file is smaller but no faster."""

import copy

import numpy as np
import onnx
from onnx import helper, numpy_helper

# Smaller tensors save little, and among them are the units' centres and widths, which tolerate no rounding.
_FEWEST_WEIGHTS = 1024
_LARGEST_INT8 = 127


def with_int8_weights(model: onnx.ModelProto) -> onnx.ModelProto:
    """Round the large weights of the layers, with one scale for each of their outputs."""
    model = copy.deepcopy(model)
    graph = model.graph
    restorers = []
    for tensor in list(graph.initializer):
        weights = numpy_helper.to_array(tensor)
        is_large_matrix = weights.ndim >= 2 and weights.size >= _FEWEST_WEIGHTS
        if not (tensor.name.endswith(".weight") and is_large_matrix):
            continue
        name = tensor.name
        rounded, scales = _rounded(weights)
        tensor.CopyFrom(numpy_helper.from_array(rounded, f"{name}.int8"))
        graph.initializer.append(numpy_helper.from_array(scales, f"{name}.scales"))
        restorers += _restoring_nodes(name)

    # A node must come before those that read it.
    nodes = [*restorers, *graph.node]
    del graph.node[:]
    graph.node.extend(nodes)
    return model


def _rounded(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return int8 weights, and the scales that restore them: one for each index of the first axis."""
    other_axes = tuple(range(1, weights.ndim))
    largest = np.abs(weights).max(axis=other_axes, keepdims=True)
    scales = np.where(largest > 0, largest / _LARGEST_INT8, 1).astype(np.float32)
    return np.round(weights / scales).astype(np.int8), scales


def _restoring_nodes(name: str) -> list[onnx.NodeProto]:
    """Return the nodes that make the weights of this name again."""
    # A cast and a product, which runtimes fold when they load the file, unlike a DequantizeLinear.
    return [
        helper.make_node("Cast", [f"{name}.int8"], [f"{name}.cast"], to=onnx.TensorProto.FLOAT),
        helper.make_node("Mul", [f"{name}.cast", f"{name}.scales"], [name]),
    ]
