"""Arrays whose values are not known yet: each operation on one adds a node to an ONNX graph.

This is tracing by overloaded operators. Of a `Symbol`, only the dtype and the number of axes are known. Its sizes are
symbols too, so one graph serves any number of leads and samples. As in all tensor code, there are three dtypes.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper

from ecgnets.arrays.engine import Array

BOOL = np.dtype(bool)
INTEGER = np.dtype(np.int64)
FLOAT = np.dtype(np.float32)
# From the narrowest to the widest.
_DTYPE_OF_KIND = {"b": BOOL, "i": INTEGER, "f": FLOAT}
# The stop of a slice that has none.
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
            n_outputs = 2 if kind == "TopK" else 1
            outputs = [f"{kind}_{len(self.nodes)}_{index}" for index in range(n_outputs)]
            self.nodes.append(helper.make_node(kind, names, outputs, **attributes))
            self._known[key] = Symbol(self, outputs[output], dtype, ndim)
        return self._known[key]

    def alike(self, *values: Array) -> list["Symbol"]:
        """Cast to the widest dtype among the values."""
        arrays = [value if isinstance(value, Symbol) else np.asarray(value) for value in values]
        kinds = [array.dtype.kind for array in arrays]
        widest = _DTYPE_OF_KIND[max(kinds, key=list(_DTYPE_OF_KIND).index)]
        return [self._cast(array, widest) for array in arrays]

    def _cast(self, array: "Symbol | np.ndarray", dtype: np.dtype) -> "Symbol":
        """A constant is cast now, and needs no node."""
        if isinstance(array, Symbol):
            return array.cast(dtype)
        return self.symbol(array.astype(dtype))

    def elementwise(self, kind: str, *values: Array, dtype: np.dtype | None = None) -> "Symbol":
        """Add a node whose inputs broadcast. Its output has their widest dtype, unless another is given."""
        symbols = self.alike(*values)
        ndim = max(symbol.ndim for symbol in symbols)
        return self.add(kind, symbols, dtype or symbols[0].dtype, ndim)

    def vector(self, sizes: Sequence[Array]) -> "Symbol":
        """Join single integers, some of which may be symbols."""
        if not any(isinstance(size, Symbol) for size in sizes):
            return self.symbol(np.array(sizes, INTEGER))
        parts = [self.symbol(size)[None] for size in sizes]
        return self.add("Concat", parts, INTEGER, ndim=1, axis=0)

    def call(self, model: onnx.ModelProto, inputs: Mapping[str, "Symbol"]) -> dict[str, "Symbol"]:
        """Copy a model's nodes in, and return its outputs by name."""
        # A prefix of its own keeps the model's names apart from all others.
        prefix = f"network_{len(self.nodes)}/"
        copied = onnx.compose.add_prefix(model, prefix).graph
        for name, symbol in inputs.items():
            self.nodes.append(helper.make_node("Identity", [symbol.name], [prefix + name]))
        self.nodes += copied.node
        self.constants += copied.initializer

        outputs = {}
        for value in copied.output:
            tensor_type = value.type.tensor_type
            dtype = helper.tensor_dtype_to_np_dtype(tensor_type.elem_type)
            ndim = len(tensor_type.shape.dim)
            outputs[value.name.removeprefix(prefix)] = Symbol(self, value.name, dtype, ndim)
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
        clipped = self
        if least is not None:
            clipped = self.engine.elementwise("Max", clipped, least)
        if most is not None:
            clipped = self.engine.elementwise("Min", clipped, most)
        return clipped

    def round(self) -> "Symbol":
        return self.apply("Round")

    def reduce(self, kind: str, axis: int) -> "Symbol":
        """Add a node, such as a ReduceSum, that takes one axis away."""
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
        floats = self.cast(FLOAT)
        return floats.apply("ArgMax", axis=axis % self.ndim, keepdims=0, dtype=INTEGER, ndim=self.ndim - 1)

    def argmin(self, axis: int) -> "Symbol":
        return (-self).argmax(axis)

    def __getitem__(self, index: Any) -> "Symbol":
        """Apply the parts of an index one after another, each to the next axis."""
        parts = index if isinstance(index, tuple) else (index,)
        n_indexed_axes = sum(part is not None and part is not Ellipsis for part in parts)
        result = self
        axis = 0
        for part in parts:
            if part is Ellipsis:
                axis += self.ndim - n_indexed_axes
            elif part is None:
                result = result.apply("Unsqueeze", [axis], ndim=result.ndim + 1)
                axis += 1
            elif isinstance(part, slice):
                result = _sliced(result, part, axis)
                axis += 1
            else:
                # The axes of the places replace the one that they index. An integer has none.
                places = _as_places(self.engine.symbol(part))
                result = result.apply("Gather", places, ndim=result.ndim + places.ndim - 1, axis=axis)
                axis += places.ndim
        return result

    def _numbers(self) -> "Symbol":
        """ONNX does no arithmetic on booleans."""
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
        """Divide integers. The remainder is taken away first, since ONNX would round a negative quotient up."""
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


def _sliced(values: Symbol, part: slice, axis: int) -> Symbol:
    if part.start is None and part.stop is None and part.step is None:
        return values
    start = 0 if part.start is None else part.start
    stop = _TO_THE_END if part.stop is None else part.stop
    step = part.step or 1
    graph = values.engine
    return values.apply("Slice", graph.vector([start]), graph.vector([stop]), [axis], [step])


def _as_places(index: Symbol) -> Symbol:
    """Turn a mask into the places of its true values."""
    if index.dtype != BOOL:
        return index
    return index.apply("NonZero", dtype=INTEGER, ndim=2).flatten()
