"""A stretch of a graph as one loop with several results.

Left to itself, XLA on a CPU gives every result, exponential and quotient a loop of its own. Each repeats the work
that they share, and takes some 30 ms to compile. Only a reduction may have several results, and it may apply any
scalar function. So the stretch is the function of a reduction over two copies of its inputs. A tag says whether a
value is the identity, an input or a result, which makes that function associative, as XLA requires.

Every call of such a program allocates a buffer for each of those operations, so a small job does without.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jax import Array, lax
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.extend.mlir import ir
from jax.extend.mlir.dialects import stablehlo as hlo
from jax.interpreters import mlir

from jaxcensor.numerics import xla
from jaxcensor.numerics.graph.nodes import Node, is_truth, ordered

_IDENTITY, _INPUT, _RESULT = 0, 1, 2
_PLAIN: dict[str, Callable[..., Any]] = {
    "add": hlo.add, "sub": hlo.subtract, "mul": hlo.multiply, "div": hlo.divide, "quotient": hlo.divide,
    "neg": hlo.negate, "exp": hlo.exponential, "log": hlo.log, "sqrt": hlo.sqrt, "and": hlo.and_, "or": hlo.or_,
    "not": hlo.not_, "where": hlo.select, "max": hlo.maximum, "min": hlo.minimum, "abs": hlo.abs, "sign": hlo.sign,
    "pow": hlo.power, "log1p": hlo.log_plus_one, "expm1": hlo.exponential_minus_one, "rsqrt": hlo.rsqrt,
    "logistic": hlo.logistic, "copy": lambda x, _: x,
}  # fmt: skip

_MANY = 512

_kernel_p = Primitive("kernel")
_kernel_p.multiple_results = True


def in_one_loop(
    outputs: Sequence[Node], values: dict[Node, Any], shape: tuple[int, ...], dtype: Any, wide: bool
) -> list[Array]:
    """The outputs of an `elementary` graph, from the values of some of its nodes. `wide` says that speed matters.

    A truth comes back as 0 or 1, which a further loop takes as it is.
    """
    arrays = [lax.convert_element_type(x, dtype) for x in values.values()]
    if math.prod(shape) >= _MANY and not xla.unfused():
        # XLA would otherwise work out again, for each element and without vectors, what many elements share.
        arrays = [lax.optimization_barrier(x) if x.ndim and x.shape != shape else x for x in arrays]
    copies = [lax.broadcast_in_dim(x, (2, *shape), range(1, x.ndim + 1)) for x in arrays]
    copies += copies[:1] * (len(outputs) - len(copies))
    tags = lax.full((2, *shape), _INPUT, np.int8)
    found = _kernel_p.bind(tags, *copies, outputs=tuple(outputs), inputs=tuple(values), wide=wide)[1:]
    return list(found[: len(outputs)])


class _Scalars:
    """Writes StableHLO directly, which takes a tenth of the time of tracing it."""

    def __init__(self, dtype: np.dtype, wide: bool, shape: tuple[int, ...] = ()) -> None:
        self.dtype, self.wide, self.shape, self.info = dtype, wide, shape, np.finfo(dtype)
        self.integer = np.dtype(f"int{self.info.bits}")
        self._numbers: dict[Any, Any] = {}

    def number(self, value: Any, dtype: Any = None) -> Any:
        with np.errstate(over="ignore"):
            array = np.asarray(value, dtype or self.dtype)
        if (key := (array.dtype, array.tobytes())) not in self._numbers:
            self._numbers[key] = mlir.ir_constant(np.broadcast_to(array, self.shape))
        return self._numbers[key]

    def compare(self, a: Any, direction: str, b: Any) -> Any:
        return hlo.compare(a, b, hlo.ComparisonDirectionAttr.get(direction))

    def apply(self, node: Node, args: list[Any]) -> Any:
        if node.op in ("const", "truth"):
            return self.number(node.data, bool if node.op == "truth" else None)
        if node.op in ("lt", "le", "eq"):
            return self.compare(args[0], node.op.upper(), args[1])
        if self.wide and node.op in ("log", "exp"):
            return getattr(self, node.op)(*args)
        return _PLAIN[node.op](*args)

    def outputs(self, outputs: Sequence[Node], inputs: Sequence[Node], given: list[Any]) -> list[Any]:
        """As many numbers as are given, of which the first are the outputs."""
        zero = self.number(0)
        known = {x: self.compare(v, "GT", zero) if is_truth(x) else v for x, v in zip(inputs, given, strict=False)}
        for node in ordered(outputs, lambda x: () if x in known else x.args):
            if node not in known:
                known[node] = self.apply(node, [known[x] for x in node.args])
        found = [hlo.select(known[y], self.number(1), zero) if is_truth(y) else known[y] for y in outputs]
        return found + [zero] * (len(given) - len(found))

    def _polynomial(self, coefficients: list[float], x: Any) -> Any:
        """Lowest power first. Estrin's pairs do not wait for each other, as Horner's steps do."""
        first, *terms = map(self.number, coefficients)
        power = x
        while len(terms) > 1:
            pairs = [hlo.add(a, hlo.multiply(b, power)) for a, b in zip(terms[::2], terms[1::2], strict=False)]
            terms, power = pairs + terms[2 * len(pairs) :], hlo.multiply(power, power)
        # The largest term comes last, so that the sum is rounded at its size once.
        return hlo.add(first, hlo.multiply(terms[0], x))

    def _bits(self, x: Any, dtype: np.dtype) -> Any:
        return hlo.bitcast_convert(_scalar_type(dtype), x)

    def log(self, x: Any) -> Any:
        """From x = 2^k m with m near 1, and log m = 2 atanh((m - 1)/(m + 1)). XLA's own would not vectorise."""
        one, zero, places = self.number(1), self.number(0), self.number(self.info.nmant, self.integer)
        root, bias = (int(np.asarray(v, self.dtype).view(self.integer)) for v in (math.sqrt(0.5), 1))
        bits = self._bits(x, self.integer)
        biased = hlo.shift_right_logical(hlo.add(bits, self.number(bias - root, self.integer)), places)
        m = self._bits(
            hlo.add(hlo.subtract(bits, hlo.shift_left(biased, places)), self.number(bias, self.integer)), self.dtype
        )
        # A whole number in the last places of 2^nmant is read off without a conversion.
        large = np.asarray(2.0**self.info.nmant, self.dtype)
        k = self._bits(hlo.or_(biased, self.number(large.view(self.integer), self.integer)), self.dtype)
        k = hlo.subtract(k, self.number(large + (self.info.maxexp - 1)))
        s = hlo.divide(hlo.subtract(m, one), hlo.add(m, one))
        series = self._polynomial(
            [2 / (2 * j + 1) for j in range(10 if self.info.bits == 64 else 5)], hlo.multiply(s, s)
        )
        value = hlo.add(hlo.multiply(k, self.number(math.log(2))), hlo.multiply(s, series))
        inside = hlo.select(self.compare(x, "LT", self.number(np.inf)), value, x)
        outside = hlo.select(self.compare(x, "EQ", zero), self.number(-np.inf), self.number(np.nan))
        return hlo.select(self.compare(x, "GT", zero), inside, outside)

    def exp(self, x: Any) -> Any:
        """From x = k log 2 + r with r near 0. It needs no division, and takes half the time of XLA's own."""
        double, bias = self.info.bits == 64, self.info.maxexp - 1
        low, high = self.number(-bias * math.log(2)), self.number((bias + 1) * math.log(2))
        x = hlo.select(self.compare(x, "LT", low), low, hlo.select(self.compare(x, "GT", high), high, x))
        k = hlo.round_nearest_even(hlo.multiply(x, self.number(1 / math.log(2))))
        r = x
        for part in (0.6931471803691238, 1.9082149292705877e-10) if double else (0.693359375, -2.12194440e-4):
            r = hlo.subtract(r, hlo.multiply(k, self.number(part)))
        series = self._polynomial([1 / math.factorial(j) for j in range(13 if double else 7)], r)
        biased = self._bits(hlo.add(k, self.number(2.0**self.info.nmant + bias)), self.integer)
        return hlo.multiply(
            series, self._bits(hlo.shift_left(biased, self.number(self.info.nmant, self.integer)), self.dtype)
        )


def _scalar_type(dtype: Any) -> Any:
    return ir.RankedTensorType.get([], mlir.dtype_to_ir_type(np.dtype(dtype)))


def _lowered(context: Any, *operands: Any, outputs: tuple[Node, ...], inputs: tuple[Node, ...], wide: bool) -> Any:
    dtypes = [aval.dtype for aval in context.avals_in]
    results = [ir.RankedTensorType.get(aval.shape, mlir.dtype_to_ir_type(aval.dtype)) for aval in context.avals_out]
    if xla.unfused():
        shape = context.avals_out[0].shape
        first = [
            hlo.reshape(kind, hlo.slice(x, [0] * (len(shape) + 1), [1, *shape], [1] * (len(shape) + 1)))
            for x, kind in zip(operands, results, strict=True)
        ]
        return [first[0], *_Scalars(dtypes[1], False, shape).outputs(outputs, inputs, first[1:])]
    blank = {dtype: mlir.ir_constant(np.asarray(_IDENTITY, dtype)) for dtype in dict.fromkeys(dtypes)}
    reduction = hlo.ReduceOp(results, operands, [blank[dtype] for dtype in dtypes], ir.DenseI64ArrayAttr.get([0]))
    block = reduction.regions[0].blocks.append(*[_scalar_type(dtype) for dtype in dtypes] * 2)
    with ir.InsertionPoint(block):
        scalars, arguments = _Scalars(dtypes[1], wide), list(block.arguments)
        first, second = arguments[: len(dtypes)], arguments[len(dtypes) :]
        nothing = scalars.compare(second[0], "EQ", scalars.number(_IDENTITY, np.int8))
        tag, *given = (hlo.select(nothing, a, b) for a, b in zip(first, second, strict=True))
        found = scalars.outputs(outputs, inputs, given)
        raw = scalars.compare(tag, "EQ", scalars.number(_INPUT, np.int8))
        pairs = zip([scalars.number(_RESULT, np.int8), *found], [tag, *given], strict=True)
        hlo.return_([hlo.select(raw, new, old) for new, old in pairs])
    # Every result must have a use: StableHLO's search for unused ones takes time exponential in the function's depth.
    return hlo.OptimizationBarrierOp(list(reduction.results)).results


_kernel_p.def_abstract_eval(lambda *avals, **_: [ShapedArray(x.shape[1:], x.dtype) for x in avals])
mlir.register_lowering(_kernel_p, _lowered)
