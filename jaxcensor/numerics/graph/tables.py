"""Functions whose value and partial derivatives are computed together: loops, and JAX code that a graph cannot hold."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.numerics.graph.derivatives import derivative
from jaxcensor.numerics.graph.evaluation import NumPy, elementary, run, steady_part
from jaxcensor.numerics.graph.nodes import TRUE, Node, Operand, constant, make, ordered, rebuilt, variable, where

Orders = tuple[int, ...]
"""How often each argument is differentiated."""
# A pass of a loop takes several steps, up to so many operations, since XLA copies the state at each pass.
_UNROLLED_WORK = 900


class Table:
    """Calling it gives the node of its value."""

    name = "table"

    def __call__(self, *args: Operand) -> Node:
        return self.entry((0,) * len(args), [constant(x) for x in args])

    def entry(self, orders: Orders, args: Sequence[Node]) -> Node:
        return make("entry", *args, data=(self, orders))

    def partial(self, i: int, orders: Orders, args: Sequence[Node]) -> Node:
        """The derivative of an entry in argument `i`."""
        return self.entry((*orders[:i], orders[i] + 1, *orders[i + 1 :]), args)

    def evaluate(self, wanted: list[Orders], args: list[Any], backend: NumPy) -> list[Any]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self.name


def differentiated(node: Node, variables: Sequence[Node], orders: Orders) -> Node:
    for x, order in zip(variables, orders, strict=True):
        for _ in range(order):
            node = derivative(node, x)
    return node


class Opaque(Table):
    """A JAX function of scalars, differentiated by JAX."""

    def __init__(self, function: Callable[..., Array], name: str) -> None:
        self.function, self.name = function, name
        # NumPy calls it at every step of a loop, which must not compile it each time.
        self._jitted = lru_cache(maxsize=4)(self._entries)

    def evaluate(self, wanted: list[Orders], args: list[Any], backend: NumPy) -> list[Any]:
        return backend.of_jax(self._jitted(tuple(wanted), backend.dtype), args)

    def _entries(self, wanted: tuple[Orders, ...], dtype: Any) -> Callable[..., list[Array]]:
        def slope(f: Callable[..., Array], i: int) -> Callable[..., Array]:
            return lambda *x: jax.jvp(lambda v: f(*x[:i], v, *x[i + 1 :]), (x[i],), (jnp.ones_like(x[i]),))[1]

        def entries(*x: Array) -> list[Array]:
            found = []
            for orders in wanted:
                f = self.function
                for i in np.repeat(np.arange(len(orders)), orders):
                    f = slope(f, int(i))
                found.append(jnp.asarray(f(*x), dtype))
            return found

        def everywhere(*arrays: Any) -> list[Array]:
            arrays = tuple(jnp.broadcast_arrays(*arrays))
            return [x.reshape(arrays[0].shape) for x in jax.vmap(entries)(*(x.ravel() for x in arrays))]

        return jax.jit(everywhere)


class Iteration(NamedTuple):
    """The nodes of a recurrence. Each element stops by itself, so its result never depends on the others."""

    first: dict[Node, Operand]
    """Each `state`'s first value."""
    following: dict[Node, Node]
    going: Node
    result: Node
    columns: dict[Node, np.ndarray] = {}  # noqa: RUF012
    """Variables that take the next number of their array at each step, round and round."""


class Loop(NamedTuple):
    """An `Iteration` as it is run, with a state for each derivative that it carries."""

    arguments: list[Node]
    first: dict[Node, Node]
    following: dict[Node, Node]
    going: Node
    results: list[Node]
    columns: dict[Node, np.ndarray]


class _Carried(Table):
    """A state, as a function of the recurrence's arguments. Its derivatives are further states."""

    def __init__(self, name: str) -> None:
        self.name = name


def state(name: str, *args: Node) -> Node:
    """A number that a recurrence carries. Give the arguments that its derivatives are needed in."""
    return _Carried(name)(*args) if args else variable("state", name)


class Recurrence(Table):
    """A loop, whose derivatives are carried through it. Use it to decorate (*arguments) -> `Iteration`."""

    def __init__(self, define: Callable[..., Iteration], name: str | None = None) -> None:
        self.define, self.name, self.__doc__ = define, name or define.__name__, define.__doc__

    def differentiated(self, wanted: tuple[Orders, ...], count: int, double: bool, halting: bool = True) -> Loop:
        """The loop for these entries, of `count` arguments. If `halting`, a step leaves an ended element as it is."""
        return _differentiated(self, wanted, count, double, halting)

    def evaluate(self, wanted: list[Orders], args: list[Any], backend: NumPy) -> list[Any]:
        xp, loop = backend.xp, self.differentiated(tuple(wanted), len(args), backend.dtype == np.float64)
        variables, first, following, going, results, _ = loop
        turns = min(max(_UNROLLED_WORK // len(ordered(list(following.values()))), 1), 4) if xp is jnp else 1
        columns = {(x, k): variable("turn", x.data, k) for x in loop.columns for k in range(turns)}
        after = {x: x for x in first}
        for k in range(turns):
            moved = _replaced(list(following.values()), after | {x: columns[x, k] for x in loop.columns})
            after = dict(zip(first, moved, strict=True))
        outputs = [*after.values(), where(_replaced([going], after)[0], 1, 0)]

        known = dict(zip(variables, args, strict=True))
        run([*steady_part([*outputs, going], {*first, *columns.values()}), *first.values()], known, backend)
        shape = np.broadcast_shapes(*map(np.shape, args))

        def filled(values: list[Any]) -> tuple[Any, list[Any]]:
            return xp.max(values[-1]) > 0, [xp.broadcast_to(x, shape) for x in values[:-1]]

        def step(carried: tuple[Any, Any, list[Any]]) -> tuple[Any, Any, list[Any]]:
            count, _, values = carried
            now = {
                turn: xp.asarray(loop.columns[x], backend.dtype)[(count + k) % len(loop.columns[x])]
                for (x, k), turn in columns.items()
            }
            return count + turns, *filled(run(outputs, now | known | dict(zip(first, values, strict=True)), backend))

        begun = filled(run([*first.values(), where(_replaced([going], first)[0], 1, 0)], known, backend))
        *_, last = backend.loop(lambda carried: carried[1], step, (np.int32(0), *begun))
        return run(results, known | dict(zip(first, last, strict=True)), backend)


@lru_cache(maxsize=128)
def _differentiated(table: Recurrence, wanted: tuple[Orders, ...], count: int, double: bool, halting: bool) -> Loop:
    variables = [variable("recurrence", i) for i in range(count)]
    loop = table.define(*variables)
    results = elementary([differentiated(loop.result, variables, orders) for orders in wanted], double)
    (going,), first, following = elementary([loop.going], double), {}, {}
    bases = {_base(x): x for x in loop.first}
    pending = [*results, going]
    while fresh := [x for x in ordered(pending) if _base(x) in bases and x not in first]:
        for x in fresh:
            base = bases[_base(x)]
            pair = [constant(loop.first[base]), where(loop.going if halting else TRUE, loop.following[base], base)]
            pair = [differentiated(node, x.args, x.data[1] if x.args else ()) for node in pair]
            first[x], following[x] = elementary(pair, double)
        pending = [following[x] for x in fresh]
    return Loop(variables, first, following, going, results, loop.columns)


def _replaced(outputs: list[Node], values: dict[Node, Node]) -> list[Node]:
    """As `substitute`, for states, which need not be variables."""
    new = dict(values)
    for node in ordered(outputs, lambda x: () if x in values else x.args):
        if node not in values:
            new[node] = rebuilt(node, [new[x] for x in node.args]) if node.args else node
    return [new[x] for x in outputs]


def _base(node: Node) -> Any:
    return node.data[0] if node.op == "entry" else node
