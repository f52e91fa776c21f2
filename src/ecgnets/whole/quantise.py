"""Store a network's weights in 8 bits. The arithmetic stays in float32, so the file is smaller but no faster."""

import numpy as np
import onnx
from onnx import helper, numpy_helper

# Smaller tensors save little, and among them are the units' centres and widths, which tolerate no rounding.
_FEWEST_WEIGHTS = 1024
_LARGEST_INT8 = 127


def with_int8_weights(model: onnx.ModelProto) -> onnx.ModelProto:
    """Round the large weights of the layers, with one scale for each of their outputs."""
    model = onnx.ModelProto.FromString(model.SerializeToString())
    graph = model.graph
    restorers = []
    for tensor in list(graph.initializer):
        weights = numpy_helper.to_array(tensor)
        if not tensor.name.endswith(".weight") or weights.ndim < 2 or weights.size < _FEWEST_WEIGHTS:
            continue
        largest = np.abs(weights).reshape(len(weights), -1).max(axis=1)
        scales = np.where(largest > 0, largest / _LARGEST_INT8, 1).astype(np.float32)
        rounded = np.round(weights.T / scales).T.astype(np.int8)
        names = [f"{tensor.name}.int8", f"{tensor.name}.scales", f"{tensor.name}.cast"]
        # A cast and a product, which runtimes fold when they load the file, unlike a DequantizeLinear.
        restorers.append(helper.make_node("Cast", [names[0]], [names[2]], to=onnx.TensorProto.FLOAT))
        restorers.append(helper.make_node("Mul", [names[2], names[1]], [tensor.name]))
        tensor.CopyFrom(numpy_helper.from_array(rounded, names[0]))
        graph.initializer.append(
            numpy_helper.from_array(scales.reshape(-1, *[1] * (weights.ndim - 1)), names[1])
        )
    nodes = [*restorers, *graph.node]
    del graph.node[:]
    graph.node.extend(nodes)
    return model
