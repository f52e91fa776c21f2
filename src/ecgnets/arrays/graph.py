"""Arrays whose values are not known yet: each operation on one adds a node to an ONNX graph."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper

from ecgnets.arrays.engine import Array

BOOL = np.dtype(bool)
INTEGER = np.dtype(np.int64)
FLOAT = np.dtype(np.float32)
_TO_THE_END = np.iinfo(np.int64).max


class Graph:
    """The nodes and constants so far. An operation that is asked for twice is recorded once."""

    def __init__(self) -> None:
        self.nodes: list[onnx.NodeProto] = []
        self.constants: list[onnx.TensorProto] = []
        self._known: dict[Any, Symbol] = {}

    def symbol(self, value: Array) -> "Symbol":
        """Return a symbol as it is, and a number or a NumPy array as a constant."""
        if isinstance(value, Symbol):
            return value
        array = np.asarray(value)
        if array.dtype.kind != "b":
            array = array.astype(FLOAT if array.dtype.kind == "f" else INTEGER)
        key = (array.dtype, array.shape, array.tobytes())
        if key not in self._known:
            name = f"constant_{len(self.constants)}"
            self.constants.append(numpy_helper.from_array(array, name))
            self._known[key] = Symbol(self, name, array.dtype, array.ndim)
        return self._known[key]

    def add(
        self, kind: str, inputs: Sequence[Array], dtype: np.dtype, ndim: int, **attributes: Any
    ) -> "Symbol":
        """Add a node, and return its output. Of a TopK, ``output=1`` picks the places."""
        output = attributes.pop("output", 0)
        names = [self.symbol(value).name for value in inputs]
        key = (kind, output, *names, repr(attributes))
        if key not in self._known:
            outputs = [f"{kind}_{len(self.nodes)}_{index}" for index in range(1 + (kind == "TopK"))]
            self.nodes.append(helper.make_node(kind, names, outputs, **attributes))
            self._known[key] = Symbol(self, outputs[output], dtype, ndim)
        return self._known[key]

    def alike(self, *values: Array) -> list["Symbol"]:
        """Cast to the widest dtype among the values."""
        dtypes = [value.dtype if isinstance(value, Symbol) else np.asarray(value).dtype for value in values]
        widest = [BOOL, INTEGER, FLOAT][max("bif".index(dtype.kind) for dtype in dtypes)]
        return [
            value.cast(widest) if isinstance(value, Symbol) else self.symbol(np.asarray(value, widest))
            for value in values
        ]

    def elementwise(self, kind: str, *values: Array, dtype: np.dtype | None = None) -> "Symbol":
        symbols = self.alike(*values)
        return self.add(kind, symbols, dtype or symbols[0].dtype, max(each.ndim for each in symbols))

    def vector(self, sizes: Sequence[Array]) -> "Symbol":
        """Join single integers, some of which may be symbols."""
        if not any(isinstance(size, Symbol) for size in sizes):
            return self.symbol(np.array(sizes, INTEGER))
        return self.add("Concat", [self.symbol(size)[None] for size in sizes], INTEGER, 1, axis=0)

    def call(self, model: onnx.ModelProto, inputs: Mapping[str, "Symbol"]) -> dict[str, "Symbol"]:
        """Copy a model's nodes in, and return its outputs by name."""
        prefix = f"network_{len(self.nodes)}/"
        copied = onnx.compose.add_prefix(model, prefix).graph
        self.nodes += [helper.make_node("Identity", [x.name], [prefix + name]) for name, x in inputs.items()]
        self.nodes += copied.node
        self.constants += copied.initializer
        outputs = {}
        for value in copied.output:
            described = value.type.tensor_type
            dtype = helper.tensor_dtype_to_np_dtype(described.elem_type)
            outputs[value.name.removeprefix(prefix)] = Symbol(
                self, value.name, dtype, len(described.shape.dim)
            )
        return outputs


class Symbol:
    """An array of a known dtype and number of axes, with the operators and methods that NumPy and torch share."""

    # NumPy then leaves `array + symbol` to the symbol.
    __array_ufunc__ = None

    def __init__(self, graph: Graph, name: str, dtype: np.dtype, ndim: int) -> None:
        self.engine: Any = graph
        self.name = name
        self.dtype = dtype
        self.ndim = ndim

    def __bool__(self) -> bool:
        raise TypeError("A graph cannot branch on a value. Use `where`.")

    def __iter__(self) -> Any:
        raise TypeError("A graph cannot loop over an array.")

    def apply(self, kind: str, *inputs: Array, **attributes: Any) -> "Symbol":
        """Add a node with this as its first input. Its output is like this, unless `dtype` or `ndim` is given."""
        like_this = {"dtype": self.dtype, "ndim": self.ndim}
        return self.engine.add(kind, [self, *inputs], **(like_this | attributes))

    def cast(self, dtype: np.dtype) -> "Symbol":
        if dtype == self.dtype:
            return self
        return self.apply("Cast", dtype=dtype, to=helper.np_dtype_to_tensor_dtype(dtype))

    @property
    def shape(self) -> tuple["Symbol", ...]:
        sizes = self.apply("Shape", dtype=INTEGER, ndim=1)
        return tuple(sizes[axis] for axis in range(self.ndim))

    def reshape(self, *sizes: Array) -> "Symbol":
        return self.apply("Reshape", self.engine.vector(sizes), ndim=len(sizes), allowzero=1)

    def flatten(self) -> "Symbol":
        return self.reshape(-1)

    def swapaxes(self, first: int, second: int) -> "Symbol":
        order = list(range(self.ndim))
        order[first], order[second] = order[second], order[first]
        return self.apply("Transpose", perm=order)

    def clip(self, least: Array, most: Array = None) -> "Symbol":
        raised = self if least is None else self.engine.elementwise("Max", self, least)
        return raised if most is None else self.engine.elementwise("Min", raised, most)

    def round(self) -> "Symbol":
        return self.apply("Round")

    def reduce(self, kind: str, axis: int) -> "Symbol":
        # onnxruntime mistakes a negative axis of an empty array.
        return self._numbers().apply(kind, [axis % self.ndim], ndim=self.ndim - 1, keepdims=0)

    def sum(self, axis: int) -> "Symbol":
        return self.reduce("ReduceSum", axis)

    def mean(self, axis: int) -> "Symbol":
        return self.sum(axis) / self.shape[axis]

    def any(self, axis: int) -> "Symbol":
        return self.sum(axis) > 0

    def all(self, axis: int) -> "Symbol":
        return ~(~self).any(axis)

    def cumsum(self, axis: int) -> "Symbol":
        return self._numbers().apply("CumSum", axis % self.ndim)

    def argmax(self, axis: int) -> "Symbol":
        places = {"dtype": INTEGER, "ndim": self.ndim - 1}
        return self.cast(FLOAT).apply("ArgMax", axis=axis % self.ndim, keepdims=0, **places)

    def argmin(self, axis: int) -> "Symbol":
        return (-self).argmax(axis)

    def __getitem__(self, index: Any) -> "Symbol":
        parts = index if isinstance(index, tuple) else (index,)
        taken = sum(part is not None and part is not Ellipsis for part in parts)
        result = self
        axis = 0
        for part in parts:
            if part is Ellipsis:
                axis += self.ndim - taken
                continue
            before = result.ndim
            result = result._indexed(part, axis)
            axis += result.ndim - before + (part is not None)
        return result

    def _indexed(self, part: Any, axis: int) -> "Symbol":
        if part is None:
            return self.apply("Unsqueeze", [axis], ndim=self.ndim + 1)
        if isinstance(part, slice):
            if part.start is None and part.stop is None and part.step is None:
                return self
            start = 0 if part.start is None else part.start
            stop = _TO_THE_END if part.stop is None else part.stop
            vector = self.engine.vector
            return self.apply("Slice", vector([start]), vector([stop]), [axis], [part.step or 1])
        places = self.engine.symbol(part)
        if places.dtype == BOOL:
            places = places.apply("NonZero", dtype=INTEGER, ndim=2).flatten()
        return self.apply("Gather", places, ndim=self.ndim + places.ndim - 1, axis=axis)

    def _numbers(self) -> "Symbol":
        return self.cast(INTEGER) if self.dtype == BOOL else self

    def __abs__(self) -> "Symbol":
        return self.apply("Abs")

    def __neg__(self) -> "Symbol":
        return self.apply("Neg")

    def __invert__(self) -> "Symbol":
        return self.apply("Not")

    def __add__(self, other: Array) -> "Symbol":
        return self.engine.elementwise("Add", self, other)

    def __mul__(self, other: Array) -> "Symbol":
        return self.engine.elementwise("Mul", self, other)

    def __and__(self, other: Array) -> "Symbol":
        return self.engine.elementwise("And", self, other)

    def __or__(self, other: Array) -> "Symbol":
        return self.engine.elementwise("Or", self, other)

    __radd__ = __add__
    __rmul__ = __mul__
    __rand__ = __and__
    __ror__ = __or__

    def __sub__(self, other: Array) -> "Symbol":
        return self.engine.elementwise("Sub", self, other)

    def __rsub__(self, other: Array) -> "Symbol":
        return self.engine.elementwise("Sub", other, self)

    def __truediv__(self, other: Array) -> "Symbol":
        return self.engine.elementwise("Div", self.cast(FLOAT), other)

    def __rtruediv__(self, other: Array) -> "Symbol":
        return self.engine.elementwise("Div", other, self.cast(FLOAT))

    def __mod__(self, other: Array) -> "Symbol":
        return self.engine.elementwise("Mod", self, other)

    def __floordiv__(self, other: Array) -> "Symbol":
        """Of integers. ONNX would round a negative quotient up."""
        return self.engine.elementwise("Div", self - self % other, other)

    def __matmul__(self, matrix: Array) -> "Symbol":
        return self.apply("MatMul", matrix)

    def __lt__(self, other: Array) -> "Symbol":
        return self.engine.elementwise("Less", self, other, dtype=BOOL)

    def __le__(self, other: Array) -> "Symbol":
        return self.engine.elementwise("LessOrEqual", self, other, dtype=BOOL)

    def __gt__(self, other: Array) -> "Symbol":
        return self.engine.elementwise("Greater", self, other, dtype=BOOL)

    def __ge__(self, other: Array) -> "Symbol":
        return self.engine.elementwise("GreaterOrEqual", self, other, dtype=BOOL)

    def __eq__(self, other: Array) -> "Symbol":  # type: ignore[override]
        return self.engine.elementwise("Equal", self, other, dtype=BOOL)

    def __ne__(self, other: Array) -> "Symbol":  # type: ignore[override]
        return ~(self == other)
