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
        symbol = Symbol(self, name, np.dtype(dtype), len(axes))
        self._inputs.append(_described(name, symbol, axes))
        return symbol

    def finish(self, outputs: Mapping[str, tuple[Symbol, Axes]], opset: int) -> onnx.ModelProto:
        """Return the model, without the nodes that no output needs."""
        last_nodes = [helper.make_node("Identity", [x.name], [name]) for name, (x, _) in outputs.items()]
        needed = set(outputs)
        nodes = []
        for node in reversed(self.nodes + last_nodes):
            if needed.intersection(node.output):
                nodes.append(node)
                needed.update(_names_read_by(node))
        graph = helper.make_graph(
            nodes[::-1],
            "ecgnets",
            self._inputs,
            [_described(name, symbol, axes) for name, (symbol, axes) in outputs.items()],
            [constant for constant in self.constants if constant.name in needed],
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
            return condition & chosen | ~condition & other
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
        both = self.concat([2 * rising, 2 * limits.flatten() + 1])
        order = self._ranked(both, output=1, dtype=INTEGER)
        counts = self.put(order, order, (order < rising.shape[0]).cumsum(0))
        return counts[rising.shape[0] :].reshape(*limits.shape)

    def take_along(self, rows: Array, places: Array) -> Array:
        return rows.apply("GatherElements", places, axis=rows.ndim - 1)

    def put(self, values: Array, places: Array, new: Array) -> Array:
        return values.apply("ScatterElements", places.flatten(), new.flatten(), axis=0)

    def framed_product(self, values: Array, matrix: Array, step: int) -> Array:
        return self._frames(values, len(matrix), step) @ matrix

    def running_rank(self, values: Array, size: int, rank: int) -> Array:
        return self.sort(self._frames(values, size, 1))[..., rank]

    def _ranked(self, values: Symbol, **attributes: object) -> Symbol:
        return values.apply("TopK", values.shape[-1][None], axis=values.ndim - 1, largest=0, **attributes)

    def _frames(self, values: Symbol, size: int, step: int) -> Symbol:
        count = (values.shape[-1] - size) // step + 1
        return values[..., self.arange(0, count)[:, None] * step + self.arange(0, size)]


def _described(name: str, symbol: Symbol, axes: Axes) -> onnx.ValueInfoProto:
    return helper.make_tensor_value_info(name, helper.np_dtype_to_tensor_dtype(symbol.dtype), list(axes))


def _names_read_by(node: onnx.NodeProto) -> list[str]:
    """The branches of a user's network may read values from outside them."""
    inner = [inner for attribute in node.attribute for inner in attribute.g.node]
    return [*node.input, *(name for each in inner for name in _names_read_by(each))]
