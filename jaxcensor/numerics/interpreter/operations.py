"""JAX's operations on arrays, as NumPy expressions. `{0}`, `{1}` and so on stand for the operands."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from jax import lax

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
UNCHANGED = ("copy", "stop_gradient", "optimization_barrier", "device_put")
"""They give their operands."""


def rule_for(name: str, params: dict[str, Any], given: list[Any], results: list[Any]) -> Rule:
    """`given` and `results` are the shapes and types. None for an operation that is left to JAX."""
    if any(x.dtype.kind not in "biuf" for x in (*given, *results)) or params.get("out_dtype") is not None:
        return None
    if name in _ELEMENTWISE:
        return _ELEMENTWISE[name]
    if name in _UFUNCS:
        return f"np.{_UFUNCS[name]}({', '.join(f'{{{i}}}' for i in range(len(given)))})"
    if name.removeprefix("reduce_") in _REDUCED and all(x.size for x in given):
        axes, dtype = tuple(map(int, params["axes"])), results[0].dtype.name
        return f"np.{_REDUCED[name.removeprefix('reduce_')]}.reduce({{0}}, {axes}, '{dtype}')"
    if name in ("cumsum", "cumprod", "cummax", "cummin") and not params["reverse"]:
        return f"np.{_REDUCED[name[3:]]}.accumulate({{0}}, {params['axis']}, '{results[0].dtype.name}')"
    rule = _RULES.get(name)
    return rule and rule(*given, result=results[0], **params)


_RULES: dict[str, Callable[..., Rule]] = {}


def _rule(f: Callable[..., Rule]) -> Callable[..., Rule]:
    _RULES[f.__name__[1:]] = f
    return f


def _ints(values: Any) -> tuple[int, ...]:
    return tuple(map(int, values))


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
        return lambda which, *cases: np.choose(which * 1, cases, mode="clip")
    return "np.where({0}, {2}, {1})" if which.shape else "{2} if {0} else {1}"


@_rule
def _convert_element_type(x: Any, *, result: Any, **_: Any) -> Rule:
    if x.dtype.kind != "f" or result.dtype.kind not in "iu":
        return "{0}" if x.dtype == result.dtype else f"{{0}}.astype('{result.dtype.name}')"
    # XLA saturates, and takes NaN to 0.
    info = np.iinfo(result.dtype)
    return lambda x: np.where(
        x >= info.max, info.max, np.where(x == x, np.maximum(x, info.min), 0).astype(result.dtype)
    )


@_rule
def _bitcast_convert_type(x: Any, *, result: Any, **_: Any) -> Rule:
    return f"{{0}}.view('{result.dtype.name}')" if x.dtype.itemsize == result.dtype.itemsize else None


def spread(x: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Faster than `np.broadcast_to`, for small arrays."""
    found = np.empty(shape, x.dtype)
    found[...] = x
    return found


@_rule
def _broadcast_in_dim(x: Any, *, result: Any, broadcast_dimensions: Any, **_: Any) -> Rule:
    sizes = dict(zip(broadcast_dimensions, x.shape, strict=True))
    shape = tuple(sizes.get(axis, 1) for axis in range(result.ndim))
    if shape == result.shape:
        return f"{{0}}.reshape({shape})"
    grow: Any = spread if result.size < 4096 else np.broadcast_to
    return (lambda x: grow(x.reshape(shape), result.shape)) if x.ndim else partial(grow, shape=result.shape)


@_rule
def _reshape(x: Any, *, result: Any, dimensions: Any = None, **_: Any) -> Rule:
    return f"{{0}}{'' if dimensions is None else f'.transpose({_ints(dimensions)})'}.reshape({result.shape})[()]"


@_rule
def _squeeze(x: Any, *, result: Any, **_: Any) -> Rule:
    return f"{{0}}.reshape({result.shape})[()]"


@_rule
def _transpose(x: Any, *, permutation: Any, **_: Any) -> Rule:
    return f"{{0}}.transpose({_ints(permutation)})"


@_rule
def _rev(x: Any, *, dimensions: Any, **_: Any) -> Rule:
    return f"np.flip({{0}}, {_ints(dimensions)})"


@_rule
def _slice(x: Any, *, start_indices: Any, limit_indices: Any, strides: Any, **_: Any) -> Rule:
    parts = zip(start_indices, limit_indices, strides or [1] * x.ndim, strict=True)
    return f"{{0}}[{', '.join(f'{a}:{b}:{step}' for a, b, step in parts) or '()'}]"


@_rule
def _concatenate(*parts: Any, dimension: int, **_: Any) -> Rule:
    return f"np.concatenate([{', '.join(f'{{{i}}}' for i in range(len(parts)))}], {dimension})"


@_rule
def _stack(*parts: Any, axis: int, **_: Any) -> Rule:
    order = (*range(1, axis + 1), 0, *range(axis + 1, parts[0].ndim + 1))
    return f"np.array([{', '.join(f'{{{i}}}' for i in range(len(parts)))}]).transpose({order})"


@_rule
def _unstack(x: Any, *, axis: int, **_: Any) -> Rule:
    return f"{{0}}.transpose({(axis, *(i for i in range(x.ndim) if i != axis))})"


@_rule
def _split(x: Any, *, sizes: Any, axis: int, **_: Any) -> Rule:
    ends = np.cumsum([0, *sizes]).tolist()
    before = ":, " * axis
    return f"[{', '.join(f'{{0}}[{before}{a}:{b}]' for a, b in pairwise(ends))}]"


@_rule
def _tile(x: Any, *, reps: Any, **_: Any) -> Rule:
    return f"np.tile({{0}}, {_ints(reps)})"


@_rule
def _iota(*, result: Any, dimension: int, **_: Any) -> Rule:
    return lambda: np.indices(result.shape, result.dtype)[dimension]


@_rule
def _pad(x: Any, _: Any, *, result: Any, padding_config: Any, **__: Any) -> Rule:
    if any(low < 0 or high < 0 for low, high, _ in padding_config):
        return None
    inside = tuple(
        slice(low, size - high, gap + 1) for size, (low, high, gap) in zip(result.shape, padding_config, strict=True)
    )

    def padded(x: Any, fill: Any) -> np.ndarray:
        found = spread(fill, result.shape)
        found[inside] = x
        return found

    return padded


def _window(starts: Any, sizes: Any, shape: Any) -> tuple[slice, ...]:
    """Moved, if need be, to lie inside the array."""
    starts = (min(max(int(start), 0), whole - size) for start, size, whole in zip(starts, sizes, shape, strict=True))
    return tuple(slice(start, start + size) for start, size in zip(starts, sizes, strict=True))


@_rule
def _dynamic_slice(*_: Any, result: Any, **__: Any) -> Rule:
    return lambda x, *starts: x[_window(starts, result.shape, x.shape)]


@_rule
def _dynamic_update_slice(*_: Any, **__: Any) -> Rule:
    def updated(x: Any, part: Any, *starts: Any) -> np.ndarray:
        found = np.array(x)
        found[_window(starts, part.shape, x.shape)] = part
        return found

    return updated


@_rule
def _argmax(x: Any, *, axes: Any, result: Any, **_: Any) -> Rule:
    return f"{{0}}.argmax({axes[0]}).astype('{result.dtype.name}')"


@_rule
def _argmin(x: Any, *, axes: Any, result: Any, **_: Any) -> Rule:
    return f"{{0}}.argmin({axes[0]}).astype('{result.dtype.name}')"


@_rule
def _sort(x: Any, *others: Any, dimension: int, **_: Any) -> Rule:
    return f"[np.sort({{0}}, {dimension})]" if x.dtype.kind in "iu" and not others else None


@_rule
def _psum(*parts: Any, axes: Any, **_: Any) -> Rule:
    """What `vmap` leaves of a sum over its lanes."""
    return f"np.add.reduce({{0}}, {_ints(axes)})" if len(parts) == 1 else None


@_rule
def _dot_general(a: Any, b: Any, *, result: Any, dimension_numbers: Any, **_: Any) -> Rule:
    if result.dtype.kind != "f":
        return None
    (summed_a, summed_b), (shared_a, shared_b) = dimension_numbers
    own_a, own_b = (
        [i for i in range(x.ndim) if i not in (*s, *t)]
        for x, s, t in ((a, summed_a, shared_a), (b, summed_b, shared_b))
    )

    def matrices(place: int, x: Any, *groups: Any) -> str:
        shape = tuple(math.prod(x.shape[i] for i in group) for group in groups)
        cast = f".astype('{result.dtype.name}')" * (x.dtype != result.dtype)
        return f"{{{place}}}{cast}.transpose({_ints(i for group in groups for i in group)}).reshape({shape})"

    left, right = matrices(0, a, shared_a, own_a, summed_a), matrices(1, b, shared_b, summed_b, own_b)
    return f"({left} @ {right}).reshape({result.shape})[()]"


def _places(x: Any, shape: Any, window: Any, dropped: Any, own: Any, paired: Any, moved: Any) -> Callable[..., Any]:
    """For a gather or a scatter whose result or update has this `shape`.

    It gives the function from the indices to each element's flat place in `x`, and whether its window is inside.
    """
    rest = [axis for axis in range(len(shape)) if axis not in window]
    grid, strides = np.indices(shape, sparse=True), [math.prod(x.shape[axis + 1 :]) for axis in range(x.ndim)]
    along = dict(zip((axis for axis in range(x.ndim) if axis not in (*dropped, *own)), window, strict=True))
    steps = along | {axis: rest[place] for axis, place in zip(own, paired, strict=True)}
    offset = sum((grid[place] * strides[axis] for axis, place in steps.items()), np.zeros(shape, np.int64))
    last = np.array([x.shape[axis] - (shape[along[axis]] if axis in along else 1) for axis in moved], np.int64)
    sizes, form = (
        np.array([strides[axis] for axis in moved], np.int64),
        [1 if i in window else n for i, n in enumerate(shape)],
    )

    def places(indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        inside = np.minimum(np.maximum(indices.astype(np.int64), 0), last)
        return offset + (inside @ sizes).reshape(form), (inside == indices).all(-1).reshape(form)

    return places


@_rule
def _gather(x: Any, indices: Any, *, result: Any, dimension_numbers: Any, mode: Any, fill_value: Any, **_: Any) -> Rule:
    d, fills = dimension_numbers, mode == lax.GatherScatterMode.FILL_OR_DROP
    if not x.size or (fills and fill_value is None):
        return None
    batches = (d.operand_batching_dims, d.start_indices_batching_dims)
    places = _places(x, result.shape, d.offset_dims, d.collapsed_slice_dims, *batches, d.start_index_map)

    def gathered(x: np.ndarray, indices: np.ndarray) -> np.ndarray:
        at, inside = places(indices)
        return np.where(inside, x.take(at), x.dtype.type(fill_value)) if fills else x.take(at)

    return gathered


def _scattering(
    combine: Any, x: Any, indices: Any, update: Any, *, dimension_numbers: Any, mode: Any, **_: Any
) -> Rule:
    d = dimension_numbers
    batches = (d.operand_batching_dims, d.scatter_indices_batching_dims)
    places = _places(
        x, update.shape, d.update_window_dims, d.inserted_window_dims, *batches, d.scatter_dims_to_operand_dims
    )

    def scattered(x: np.ndarray, indices: np.ndarray, update: np.ndarray) -> np.ndarray:
        (at, inside), found = places(indices), x.flatten()
        kept = np.broadcast_to(inside | (mode == lax.GatherScatterMode.CLIP), np.shape(at))
        combine(found, np.asarray(at)[kept], np.asarray(update)[kept])
        return found.reshape(x.shape)

    return scattered


_RULES |= {"scatter": partial(_scattering, np.put), "scatter-add": partial(_scattering, np.add.at)}
