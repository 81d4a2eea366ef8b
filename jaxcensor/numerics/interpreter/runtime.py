"""What a program calls as it runs, beside NumPy. Each array's last axis is its lanes."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

Function = Callable[..., Sequence[np.ndarray]]


def lanes_of(arrays: Sequence[np.ndarray]) -> int:
    return max([x.shape[-1] for x in arrays], default=1)


def spread(x: np.ndarray, shape: tuple[int, ...], lanes: int | None = None) -> np.ndarray:
    """A copy with this shape before its lanes. For small arrays that is faster than `np.broadcast_to`."""
    found = np.empty((*shape, lanes or (x.shape[-1] if x.ndim else 1)), x.dtype)
    found[...] = x
    return found


def alike(*parts: np.ndarray) -> Sequence[np.ndarray]:
    """With the same number of lanes."""
    lanes = lanes_of(parts)
    return parts if lanes == 1 else [x if x.shape[-1] == lanes else x.repeat(lanes, -1) for x in parts]


def total(x: np.ndarray, order: tuple[int, ...], shape: tuple[int, ...]) -> np.ndarray:
    """The sum over the axes that `order` puts after the lanes. Its rounding does not depend on the other lanes."""
    return np.add.reduce(np.ascontiguousarray(x.transpose(order)).reshape(*shape, x.shape[-1], -1), -1)


def saturated(x: np.ndarray, dtype: str) -> np.ndarray:
    """Floats as whole numbers. XLA stops at the ends of their range, and takes NaN to 0."""
    info = np.iinfo(dtype)
    return np.where(x >= info.max, info.max, np.where(x == x, np.maximum(x, info.min), 0).astype(dtype))


def overwritten(x: np.ndarray, part: np.ndarray, window: tuple[slice, ...]) -> np.ndarray:
    found = spread(x, x.shape[:-1], lanes_of((x, part)))
    found[window] = part
    return found


def _window(starts: Sequence[np.ndarray], sizes: Sequence[int], shape: Sequence[int]) -> tuple[Any, ...]:
    """An index for a block, moved if need be to lie inside the array."""
    bounds = zip(starts, sizes, shape, strict=False)
    if (lanes := lanes_of(starts)) == 1:
        return tuple(slice(at := min(max(int(x[0]), 0), whole - size), at + size) for x, size, whole in bounds)
    grid = np.indices((*sizes, lanes), sparse=True)
    return (*(grid[i] + x.clip(0, whole - size) for i, (x, size, whole) in enumerate(bounds)), grid[-1])


def block(sizes: tuple[int, ...], x: np.ndarray, *starts: np.ndarray) -> np.ndarray:
    window = _window(starts, sizes, x.shape)
    return x[(*window[:-1], 0) if len(window) == x.ndim and x.shape[-1] == 1 else window]


def with_block(x: np.ndarray, part: np.ndarray, *starts: np.ndarray) -> np.ndarray:
    return overwritten(alike(x, *starts)[0], part, _window(starts, part.shape[:-1], x.shape))


class Places(NamedTuple):
    """Where a gather reads or a scatter writes, in an array whose axes but the lanes have been made one."""

    offset: np.ndarray
    strides: np.ndarray
    last: np.ndarray
    shape: tuple[int, ...]

    def at(self, indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each element's place, and whether its window lies inside the array."""
        inside = np.minimum(np.maximum(indices.astype(np.int64), 0), self.last)
        start, kept = (inside * self.strides).sum(-2), (inside == indices).all(-2)
        return self.offset + start.reshape(self.shape), kept.reshape(self.shape)


def gathered(places: Places, fill: Any, x: np.ndarray, indices: np.ndarray) -> np.ndarray:
    (at, inside), flat = places.at(indices), x.reshape(-1, x.shape[-1])
    found = flat[at[..., 0]] if at.shape[-1] == 1 else flat[at, np.arange(x.shape[-1])]
    return found if fill is None else np.where(inside, found, x.dtype.type(fill))


def scattered(places: Places, adds: bool, clips: bool, *given: np.ndarray) -> np.ndarray:
    x, indices, update = alike(*given)
    (at, inside), found = places.at(indices), x.flatten()
    at, kept = at * x.shape[-1] + np.arange(x.shape[-1]), np.broadcast_to(inside | clips, at.shape)
    (np.add.at if adds else np.put)(found, at[kept], update[kept])
    return found.reshape(x.shape)


def in_order(axis: int, keys: int, *given: np.ndarray) -> list[np.ndarray]:
    """Sorted by the first few."""
    arrays = alike(*given)
    order = np.lexsort(arrays[:keys][::-1], axis)
    return [np.take_along_axis(x, order, axis) for x in arrays]


def _some(arrays: Sequence[np.ndarray], lanes: np.ndarray) -> list[np.ndarray]:
    return [x if x.shape[-1] == 1 else x[..., lanes] for x in arrays]


def loop(going: Function, step: Function, last: int, first: int, second: int, *values: Any) -> Sequence[np.ndarray]:
    """`while`. The state is the values from `second` on. `going` also reads those up to `last`, `step` from `first`.

    A lane that has ended is put aside, so the others do not pay for it.
    """
    shared: Sequence[np.ndarray] = values[:second]
    state: Sequence[np.ndarray] = values[second:]
    ends: list[np.ndarray] = []
    while (on := going(*shared[:last], *state)[0]).any():
        if not (everywhere := on.all()) and not (alive := np.logical_or.reduce(on.reshape(-1, on.shape[-1]))).all():
            if not ends:
                ends, places = [np.empty((*x.shape[:-1], len(alive)), x.dtype) for x in state], np.arange(len(alive))
            for whole, x in zip(ends, state, strict=True):
                whole[..., places] = x
            alive = alive.nonzero()[0]
            shared, state, on, places = _some(shared, alive), _some(state, alive), on[..., alive], places[alive]
        new = step(*shared[first:], *state)
        if on.ndim > 1 and not everywhere:
            # The trace has a `vmap` of its own, whose axes come first.
            masks = (on.reshape(*on.shape[:-1], *[1] * (x.ndim - on.ndim), -1) for x in new)
            new = [np.where(*each) for each in zip(masks, new, state, strict=True)]
        state = new
    for whole, x in zip(ends, state, strict=False):
        whole[..., places] = x
    return ends or state


def scan(step: Function, order: range, first: int, second: int, *values: np.ndarray) -> Sequence[np.ndarray]:
    """The values are what `step` reads, from `first` the state, and from `second` what is scanned."""
    state: Sequence[np.ndarray] = values[first:second]
    results = []
    for i in order:
        found = step(*values[:first], *state, *(x[i] for x in values[second:]))
        state = found[: second - first]
        results.append(found[second - first :])
    return [*state, *(np.array(alike(*each)) for each in zip(*results[:: order.step], strict=True))]


def switch(branches: Sequence[Function], index: np.ndarray, *values: np.ndarray) -> Sequence[np.ndarray]:
    index = index.clip(0, len(branches) - 1)
    if (index == index[0]).all():
        return branches[index[0]](*values)
    found: list[np.ndarray] = []
    for k in np.unique(index):
        parts = branches[k](*_some(values, index == k))
        found = found or [np.empty((*x.shape[:-1], len(index)), x.dtype) for x in parts]
        for whole, x in zip(found, parts, strict=True):
            whole[..., index == k] = x
    return found


def by_element(function: Function, shape: tuple[int, ...], needed: np.ndarray, *given: np.ndarray) -> list[np.ndarray]:
    """A function of numbers on arrays of this shape, with each element as a lane. It is 0 where it is not `needed`."""
    lanes = lanes_of([x for x in (needed, *given) if x.ndim])
    places = spread(needed, shape, lanes).ravel()
    places[0] |= not places.any()
    found = function(*(x.reshape(1) if x.size == 1 else spread(x, shape, lanes).ravel()[places] for x in given))
    whole = np.zeros((len(found), len(places)), found[0].dtype)
    whole[:, places] = alike(*found)
    return list(whole.reshape(-1, *shape, lanes))


def in_few_sizes(compiled: Function, *given: Any) -> Sequence[np.ndarray]:
    """For a function that is compiled for each number of lanes."""
    lanes = lanes_of(given)
    padded = np.arange(4 ** math.ceil(math.log2(lanes) / 2)).clip(0, lanes - 1)
    return [np.asarray(x)[..., :lanes] for x in compiled(*(x[..., padded] for x in alike(*given)))]
