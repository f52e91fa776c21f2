"""The engine that records an ONNX graph."""

from collections.abc import Mapping, Sequence

import numpy as np
import onnx
from onnx import helper, numpy_helper

from ecgnets.arrays.engine import Array, Engine, dtype_for
from ecgnets.arrays.graph import BOOL, FLOAT, INTEGER, Graph, Symbol

# The name of each axis of an input or output, or its size.
Axes = Sequence[str | int]


class GraphEngine(Graph, Engine):
    """Make the inputs with `input`, pass them through tensor code, and give the results to `finish`."""

    def __init__(self) -> None:
        super().__init__()
        self._inputs: list[onnx.ValueInfoProto] = []

    def input(self, name: str, dtype: type[np.generic], axes: Axes) -> Symbol:
        """Declare an input of the model."""
        symbol = Symbol(self, name, np.dtype(dtype), len(axes))
        self._inputs.append(_described(name, symbol, axes))
        return symbol

    def finish(self, outputs: Mapping[str, tuple[Symbol, Axes]], opset: int) -> onnx.ModelProto:
        """Return the model, without the nodes that no output needs."""
        nodes = list(self.nodes)
        described_outputs = []
        for name, (symbol, axes) in outputs.items():
            nodes.append(helper.make_node("Identity", [symbol.name], [name]))
            described_outputs.append(_described(name, symbol, axes))

        # Each node comes after those that it reads, so one pass backwards finds all that are needed.
        needed_names = set(outputs)
        needed_nodes = []
        for node in reversed(nodes):
            if needed_names.intersection(node.output):
                needed_nodes.append(node)
                needed_names.update(_names_read_by(node))

        graph = helper.make_graph(
            nodes=needed_nodes[::-1],
            name="ecgnets",
            inputs=self._inputs,
            outputs=described_outputs,
            initializer=[constant for constant in self.constants if constant.name in needed_names],
        )
        return helper.make_model_gen_version(graph, opset_imports=[helper.make_opsetid("", opset)])

    def asarray(self, values: np.ndarray) -> Array:
        return self.symbol(values)

    def to_numpy(self, values: Array) -> np.ndarray:
        raise TypeError("A graph has no values until it is run.")

    def never(self, mask: Array) -> bool:
        return False

    def empty(self, values: Array) -> bool:
        return False

    def arange(self, start: Array, stop: Array) -> Array:
        return self.add("Range", [start, stop, 1], INTEGER, 1)

    def full(self, shape: Sequence[Array], value: float, like: Array = None) -> Array:
        one = np.array([value], dtype_for(value) if like is None else like.dtype)
        filling = numpy_helper.from_array(one)
        return self.add("ConstantOfShape", [self.vector(shape)], one.dtype, len(shape), value=filling)

    def floats(self, values: Array) -> Array:
        return self.symbol(values).cast(FLOAT)

    def integers(self, values: Array) -> Array:
        return self.symbol(values).cast(INTEGER)

    def where(self, condition: Array, chosen: Array, other: Array) -> Array:
        condition = self.symbol(condition)
        chosen, other = self.alike(chosen, other)
        if chosen.dtype == BOOL:  # which onnxruntime's Where lacks
            return (condition & chosen) | (~condition & other)
        ndim = max(condition.ndim, chosen.ndim, other.ndim)
        return self.add("Where", [condition, chosen, other], chosen.dtype, ndim)

    def maximum(self, first: Array, second: Array) -> Array:
        return self.elementwise("Max", first, second)

    def minimum(self, first: Array, second: Array) -> Array:
        return self.elementwise("Min", first, second)

    def sqrt(self, values: Array) -> Array:
        return values.apply("Sqrt")

    def floor(self, values: Array) -> Array:
        return values.apply("Floor")

    def amax(self, values: Array, axis: int = -1) -> Array:
        return values.reduce("ReduceMax", axis)

    def amin(self, values: Array, axis: int = -1) -> Array:
        return values.reduce("ReduceMin", axis)

    def concat(self, parts: Sequence[Array], axis: int = -1) -> Array:
        first, *others = self.alike(*parts)
        return first.apply("Concat", *others, axis=axis % first.ndim)

    def sort(self, values: Array) -> Array:
        return self._ranked(values)

    def nonzero(self, mask: Array) -> Array:
        return mask.flatten().apply("NonZero", dtype=INTEGER, ndim=2).flatten()

    def count_up_to(self, rising: Array, limits: Array) -> Array:
        # ONNX has no search. In one sorted list of both, each limit follows the values that count for it.
        # The values are made even and the limits odd, so that a limit also follows a value that equals it.
        both = self.concat([2 * rising, 2 * limits.flatten() + 1])
        order = self._ranked(both, output=1, dtype=INTEGER)
        n_values = rising.shape[0]
        values_so_far = (order < n_values).cumsum(0)
        unsorted = self.put(order, order, values_so_far)
        return unsorted[n_values:].reshape(*limits.shape)

    def take_along(self, rows: Array, places: Array) -> Array:
        return rows.apply("GatherElements", places, axis=rows.ndim - 1)

    def put(self, values: Array, places: Array, new: Array) -> Array:
        return values.apply("ScatterElements", places.flatten(), new.flatten(), axis=0)

    def framed_product(self, values: Array, matrix: Array, step: int) -> Array:
        return self._frames(values, len(matrix), step) @ matrix

    def running_rank(self, values: Array, size: int, rank: int) -> Array:
        return self.sort(self._frames(values, size, 1))[..., rank]

    def _ranked(self, values: Symbol, **attributes: object) -> Symbol:
        """Sort the last axis. ONNX can only pick the k smallest values, so k is all of them."""
        length = values.shape[-1]
        return values.apply("TopK", length[None], axis=values.ndim - 1, largest=0, **attributes)

    def _frames(self, values: Symbol, size: int, step: int) -> Symbol:
        n_frames = (values.shape[-1] - size) // step + 1
        starts = self.arange(0, n_frames)[:, None] * step
        return values[..., starts + self.arange(0, size)]


def _described(name: str, symbol: Symbol, axes: Axes) -> onnx.ValueInfoProto:
    return helper.make_tensor_value_info(name, helper.np_dtype_to_tensor_dtype(symbol.dtype), list(axes))


def _names_read_by(node: onnx.NodeProto) -> list[str]:
    """Return a node's inputs, and those of its subgraphs: a branch in a user's network may read from outside."""
    names = list(node.input)
    for attribute in node.attribute:
        for inner_node in attribute.g.node:
            names += _names_read_by(inner_node)
    return names
