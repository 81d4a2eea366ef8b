"""JAX's operations on arrays, as NumPy expressions. `{0}`, `{1}` and so on stand for the operands."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from jax import lax

from jaxcensor.numerics.interpreter import runtime

Rule = str | Callable[..., Any] | None
"""An expression; or a function of the operands, which gives the result or a list of the results; or None."""

_UFUNCS = {
    "max": "maximum", "min": "minimum", "pow": "power", "atan2": "arctan2", "rem": "fmod", "is_finite": "isfinite",
    "asin": "arcsin", "acos": "arccos", "atan": "arctan", "asinh": "arcsinh", "acosh": "arccosh", "atanh": "arctanh",
    "shift_left": "left_shift", "shift_right_arithmetic": "right_shift", "nextafter": "nextafter",
}  # fmt: skip
_SAME_NAME = "exp exp2 expm1 log log1p sqrt cbrt sin cos tan sinh cosh tanh sign floor ceil"
_ELEMENTWISE = {
    "add": "{0} + {1}", "add_any": "{0} + {1}", "sub": "{0} - {1}", "mul": "{0} * {1}", "neg": "-{0}",
    "abs": "abs({0})", "square": "{0} * {0}", "rsqrt": "1 / np.sqrt({0})", "logistic": "1 / (1 + np.exp(-{0}))",
    "lt": "{0} < {1}", "le": "{0} <= {1}", "gt": "{0} > {1}", "ge": "{0} >= {1}", "eq": "{0} == {1}",
    "ne": "{0} != {1}", "and": "{0} & {1}", "or": "{0} | {1}", "xor": "{0} ^ {1}", "not": "~{0}",
    "clamp": "np.minimum(np.maximum({1}, {0}), {2})",
    **{name: f"np.{name}({{0}})" for name in _SAME_NAME.split()},
}  # fmt: skip
_REDUCED = {
    "sum": "add", "prod": "multiply", "max": "maximum", "min": "minimum", "and": "bitwise_and", "or": "bitwise_or",
}  # fmt: skip
UNCHANGED = ("copy", "stop_gradient", "optimization_barrier", "device_put", "random_wrap", "random_unwrap")
"""They give their operands. A random key is held as its two words."""


def rule_for(name: str, params: dict[str, Any], given: list[Any], results: list[Any]) -> Rule:
    """`given` and `results` are the shapes and types. None for an operation that is left to JAX."""
    plain = all(isinstance(x.dtype, np.dtype) and x.dtype.kind in "biuf" for x in (*given, *results))
    if not plain or params.get("out_dtype") is not None:
        return None
    if not all(x.size for x in given) and name not in ("concatenate", "split", "reduce_sum"):
        return None
    if name in _ELEMENTWISE:
        return _ELEMENTWISE[name]
    if name in _UFUNCS:
        return f"np.{_UFUNCS[name]}({operands(len(given))})"
    if name == "reduce_sum" and given[0].size and results[0].dtype.kind == "f":
        kept = [axis for axis in range(given[0].ndim) if axis not in params["axes"]]
        return f"runtime.total({{0}}, {(*kept, -1, *_ints(params['axes']))}, {results[0].shape})"
    if name.removeprefix("reduce_") in _REDUCED:
        axes, dtype = _ints(params["axes"]), results[0].dtype.name
        return f"np.{_REDUCED[name.removeprefix('reduce_')]}.reduce({{0}}, {axes}, '{dtype}')"
    if name in ("cumsum", "cumprod", "cummax", "cummin") and not params["reverse"]:
        return f"np.{_REDUCED[name[3:]]}.accumulate({{0}}, {params['axis']}, '{results[0].dtype.name}')"
    rule = _RULES.get(name)
    return rule and rule(*given, result=results[0], **params)


def operands(count: int, first: int = 0) -> str:
    return ", ".join(f"{{{first + i}}}" for i in range(count))


_RULES: dict[str, Callable[..., Rule]] = {}


def _rule(f: Callable[..., Rule]) -> Callable[..., Rule]:
    _RULES[f.__name__[1:]] = f
    return f


def _ints(values: Iterable[Any]) -> tuple[int, ...]:
    return tuple(map(int, values))


def _shaped(shape: Iterable[int]) -> str:
    return f".reshape({(*shape, -1)})"


def _ordered(axes: Iterable[int]) -> str:
    return f".transpose({(*_ints(axes), -1)})"


@_rule
def _div(x: Any, *_: Any, **__: Any) -> Rule:
    return "{0} / {1}" if x.dtype.kind == "f" else "({0} - np.fmod({0}, {1})) // {1}"


@_rule
def _integer_pow(x: Any, *, y: int, **_: Any) -> Rule:
    power = " * ".join(["{0}"] * abs(y)) if 0 < abs(y) < 5 else f"{{0}} ** {abs(y)}"
    return power if y >= 0 else f"1 / ({power})"


@_rule
def _round(x: Any, *, rounding_method: Any, **_: Any) -> Rule:
    return "np.rint({0})" if rounding_method == lax.RoundingMethod.TO_NEAREST_EVEN else None


@_rule
def _shift_right_logical(x: Any, *_: Any, **__: Any) -> Rule:
    return "{0} >> {1}" if x.dtype.kind == "u" else None


@_rule
def _select_n(which: Any, *cases: Any, **_: Any) -> Rule:
    if which.dtype != bool or len(cases) != 2:
        return f"np.choose({{0}} * 1, [{operands(len(cases), 1)}], mode='clip')"
    return "np.where({0}, {2}, {1})"


@_rule
def _convert_element_type(x: Any, *, result: Any, **_: Any) -> Rule:
    if x.dtype.kind == "f" and result.dtype.kind in "iu":
        return f"runtime.saturated({{0}}, '{result.dtype.name}')"
    return "{0}" if x.dtype == result.dtype else f"{{0}}.astype('{result.dtype.name}')"


@_rule
def _bitcast_convert_type(x: Any, *, result: Any, **_: Any) -> Rule:
    return f"{{0}}.view('{result.dtype.name}')" if x.dtype.itemsize == result.dtype.itemsize else None


@_rule
def _broadcast_in_dim(x: Any, *, result: Any, broadcast_dimensions: Any, **_: Any) -> Rule:
    sizes = dict(zip(broadcast_dimensions, x.shape, strict=True))
    shape = tuple(sizes.get(axis, 1) for axis in range(result.ndim))
    if shape == result.shape:
        return "{0}" + _shaped(shape)
    lined_up = "{0}" + _shaped(shape) * bool(x.ndim)
    if result.size < 4096:
        return f"runtime.spread({lined_up}, {result.shape})"
    return f"np.broadcast_to({lined_up}, (*{result.shape}, {{0}}.shape[-1]))"


@_rule
def _reshape(x: Any, *, result: Any, dimensions: Any = None, **_: Any) -> Rule:
    return "{0}" + ("" if dimensions is None else _ordered(dimensions)) + _shaped(result.shape)


@_rule
def _squeeze(x: Any, *, result: Any, **_: Any) -> Rule:
    return "{0}" + _shaped(result.shape)


@_rule
def _transpose(x: Any, *, permutation: Any, **_: Any) -> Rule:
    return "{0}" + _ordered(permutation)


@_rule
def _rev(x: Any, *, dimensions: Any, **_: Any) -> Rule:
    return f"np.flip({{0}}, {_ints(dimensions)})"


@_rule
def _slice(x: Any, *, start_indices: Any, limit_indices: Any, strides: Any, **_: Any) -> Rule:
    parts = zip(start_indices, limit_indices, strides or [1] * x.ndim, strict=True)
    return f"{{0}}[{', '.join(f'{a}:{b}:{step}' for a, b, step in parts) or '()'}]"


@_rule
def _concatenate(*parts: Any, dimension: int, **_: Any) -> Rule:
    return f"np.concatenate(runtime.alike({operands(len(parts))}), {dimension})"


@_rule
def _stack(*parts: Any, axis: int, **_: Any) -> Rule:
    order = (*range(1, axis + 1), 0, *range(axis + 1, parts[0].ndim + 1))
    return f"np.array(runtime.alike({operands(len(parts))}))" + _ordered(order) * bool(axis)


@_rule
def _unstack(x: Any, *, axis: int, **_: Any) -> Rule:
    return "{0}" + _ordered((axis, *(i for i in range(x.ndim) if i != axis))) * bool(axis)


@_rule
def _split(x: Any, *, sizes: Any, axis: int, **_: Any) -> Rule:
    ends = np.cumsum([0, *sizes]).tolist()
    before = ":, " * axis
    return f"[{', '.join(f'{{0}}[{before}{a}:{b}]' for a, b in pairwise(ends))}]"


@_rule
def _tile(x: Any, *, reps: Any, **_: Any) -> Rule:
    return f"np.tile({{0}}, {(*_ints(reps), 1)})"


@_rule
def _iota(*, result: Any, dimension: int, **_: Any) -> Rule:
    return f"np.indices({(*result.shape, 1)}, '{result.dtype.name}')[{dimension}]"


@_rule
def _pad(x: Any, _: Any, *, result: Any, padding_config: Any, **__: Any) -> Rule:
    if any(low < 0 or high < 0 for low, high, _ in padding_config):
        return None
    sides = zip(result.shape, map(_ints, padding_config), strict=True)
    inside = tuple(slice(low, size - high, gap + 1) for size, (low, high, gap) in sides)
    return f"runtime.overwritten(runtime.spread({{1}}, {result.shape}), {{0}}, {inside})"


@_rule
def _dynamic_slice(*_: Any, result: Any, **__: Any) -> Rule:
    return partial(runtime.block, result.shape)


@_rule
def _dynamic_update_slice(*_: Any, **__: Any) -> Rule:
    return runtime.with_block


@_rule
def _argmax(x: Any, *, axes: Any, result: Any, **_: Any) -> Rule:
    return f"{{0}}.argmax({axes[0]}).astype('{result.dtype.name}')"


@_rule
def _argmin(x: Any, *, axes: Any, result: Any, **_: Any) -> Rule:
    return f"{{0}}.argmin({axes[0]}).astype('{result.dtype.name}')"


@_rule
def _sort(x: Any, *others: Any, dimension: int, num_keys: int, **_: Any) -> Rule:
    """Both put NaN last, and take -0 for 0."""
    return partial(runtime.in_order, dimension, num_keys)


@_rule
def _dot_general(a: Any, b: Any, *, result: Any, dimension_numbers: Any, **_: Any) -> Rule:
    (summed_a, summed_b), (shared_a, shared_b) = dimension_numbers
    own_a, own_b = (
        [i for i in range(x.ndim) if i not in (*s, *t)]
        for x, s, t in ((a, summed_a, shared_a), (b, summed_b, shared_b))
    )

    def matrices(place: int, x: Any, *groups: Any) -> str:
        shape = (-1, *(math.prod(x.shape[i] for i in group) for group in groups))
        cast = f".astype('{result.dtype.name}')" * (x.dtype != result.dtype)
        order = (-1, *_ints(i for group in groups for i in group))
        return f"np.ascontiguousarray({{{place}}}{cast}.transpose({order})).reshape({shape})"

    left, right = matrices(0, a, shared_a, own_a, summed_a), matrices(1, b, shared_b, summed_b, own_b)
    return f"({left} @ {right}).transpose(1, 2, 3, 0)" + _shaped(result.shape)


def _places(x: Any, shape: Any, window: Any, dropped: Any, own: Any, paired: Any, moved: Any) -> runtime.Places:
    """For a gather or a scatter whose result or update has this `shape`."""
    rest = [axis for axis in range(len(shape)) if axis not in window]
    grid, strides = np.indices(shape, sparse=True), [math.prod(x.shape[axis + 1 :]) for axis in range(x.ndim)]
    along = dict(zip((axis for axis in range(x.ndim) if axis not in (*dropped, *own)), window, strict=True))
    steps = along | {axis: rest[place] for axis, place in zip(own, paired, strict=True)}
    offset = sum((grid[place] * strides[axis] for axis, place in steps.items()), np.zeros(shape, np.int64))
    return runtime.Places(
        np.asarray(offset)[..., None],
        np.array([strides[axis] for axis in moved], np.int64)[:, None],
        np.array([x.shape[axis] - (shape[along[axis]] if axis in along else 1) for axis in moved], np.int64)[:, None],
        (*(1 if i in window else n for i, n in enumerate(shape)), -1),
    )


@_rule
def _gather(x: Any, indices: Any, *, result: Any, dimension_numbers: Any, mode: Any, fill_value: Any, **_: Any) -> Rule:
    d, fills = dimension_numbers, mode == lax.GatherScatterMode.FILL_OR_DROP
    if fills and fill_value is None:
        return None
    batches = (d.operand_batching_dims, d.start_indices_batching_dims)
    places = _places(x, result.shape, d.offset_dims, d.collapsed_slice_dims, *batches, d.start_index_map)
    return partial(runtime.gathered, places, fill_value if fills else None)


def _scattering(adds: bool, x: Any, indices: Any, update: Any, *, dimension_numbers: Any, mode: Any, **_: Any) -> Rule:
    d = dimension_numbers
    batches = (d.operand_batching_dims, d.scatter_indices_batching_dims)
    places = _places(
        x, update.shape, d.update_window_dims, d.inserted_window_dims, *batches, d.scatter_dims_to_operand_dims
    )
    return partial(runtime.scattered, places, adds, mode == lax.GatherScatterMode.CLIP)


_RULES |= {"scatter": partial(_scattering, False), "scatter-add": partial(_scattering, True)}
