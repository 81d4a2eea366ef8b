"""Reads a traced formula, and replays it on terms that keep both of its tails.

`-(t / scale) ** shape` comes out as minus the exponential of `shape * (log t - log scale)`: no `pow`, no underflow,
and no cancellation in `1 - exp(-x)`. What has no rule runs as written, and is differentiated by JAX.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcensor.numerics.calculus import duals
from jaxcensor.numerics.calculus.duals import Dual
from jaxcensor.numerics.calculus.terms import Space, Term
from jaxcensor.numerics.fingerprint import fingerprint, is_from_jax
from jaxcensor.numerics.graph import nodes
from jaxcensor.numerics.graph.formula import graph_of
from jaxcensor.numerics.graph.nodes import Node, where
from jaxcensor.numerics.graph.tables import Opaque
from jaxcensor.numerics.internals import Equation, is_literal, untraced
from jaxcensor.numerics.xla import own_settings

_MOST_BRANCHES = 8


@dataclass(frozen=True, eq=False)
class Branches:
    """A `where`. What follows it is worked out for each branch, and the choice is made last."""

    condition: Node
    chosen: Value
    otherwise: Value


Value = Dual | Branches


def branched(f: Callable[..., Any], *args: Any) -> Any:
    """`f` of every combination of branches that can occur."""
    condition = next((x.condition for x in args if isinstance(x, Branches)), None)
    if condition is None:
        return f(*args)
    a, b = (branched(f, *(_given(x, condition, holds) for x in args)) for holds in (True, False))
    return NotImplemented if a is NotImplemented or b is NotImplemented else choose(condition, a, b)


def choose(condition: Node, a: Any, b: Any) -> Any:
    if condition.op == "truth":
        return a if condition.data else b
    if condition.op == "not":
        return choose(~condition, b, a)
    if isinstance(a, Node):
        return (condition & a) | (~condition & b) if nodes.is_truth(a) else where(condition, a, b)
    a, b = _given(a, condition, True), _given(b, condition, False)
    return a if isinstance(a, Dual) and isinstance(b, Dual) and a.term == b.term else Branches(condition, a, b)


def _given(x: Any, condition: Node, holds: bool) -> Any:
    if not isinstance(x, Branches):
        return x
    if x.condition is condition:
        return _given(x.chosen if holds else x.otherwise, condition, holds)
    return choose(x.condition, _given(x.chosen, condition, holds), _given(x.otherwise, condition, holds))


def _count(x: Any) -> int:
    return _count(x.chosen) + _count(x.otherwise) if isinstance(x, Branches) else 1


@dataclass(frozen=True, eq=False)
class _Pending:
    """A result of an equation that has no rule. It is run once a scalar is taken from it."""

    equation: Equation
    inputs: list[Any]
    index: int


class Reader:
    """With `generic`, two numbers are never equal: a special case at one value gives way to the general formula."""

    def __init__(self, space: Space, generic: bool = False) -> None:
        self.space, self.generic = space, generic
        self.saw_equality = False

    def read(self, closed: Any, arguments: Sequence[Any]) -> list[Any]:
        """Replay a traced function of scalars."""
        jaxpr = closed.jaxpr
        constants = [self._constant(x, v) for x, v in zip(closed.consts, jaxpr.constvars, strict=True)]
        known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*constants, *arguments], strict=True))

        def read(atom: Any) -> Any:
            return self._constant(atom.val, atom) if is_literal(atom) else known[atom]

        for equation in jaxpr.eqns:
            known.update(zip(equation.outvars, self._apply(equation, [read(v) for v in equation.invars]), strict=True))
        return [read(atom) for atom in jaxpr.outvars]

    def single(self, x: Value) -> Dual:
        """One term in place of several branches."""
        if isinstance(x, Dual):
            return x
        value = self.space.plain(branched(lambda d: d.term.value, x))
        return Dual(value, lambda: self.space.plain(branched(lambda d: d.slope.value, x)))

    def _constant(self, value: Any, atom: Any) -> Any:
        if _kind(atom) == "b":
            return nodes.TRUE if value else nodes.FALSE
        return duals.number(value) if _kind(atom) == "f" else value

    def _apply(self, equation: Equation, inputs: list[Any]) -> list[Any]:
        primitive, params = equation.primitive, equation.params
        name = primitive.name
        if name in ("custom_jvp_call", "jit") and is_from_jax(equation):
            name = params["name"] if name == "jit" else params["call_jaxpr"].jaxpr.debug_info.func_name
        if name in ("pow", "convert_element_type") and _kind(equation.outvars[0]) == "f":
            inputs = [duals.number(x) if _is_whole(x) else x for x in inputs]
        if name == "polyval" and isinstance(inputs[0], np.ndarray) and isinstance(inputs[1], Dual | Branches):
            return [duals.lifted(self.space, partial(nodes.horner, inputs[0].tolist()), self.single(inputs[1]))]
        if all(isinstance(x, Dual | Branches | Node) for x in inputs) and all(map(_kind, equation.outvars)):
            if (
                math.prod(map(_count, inputs)) > _MOST_BRANCHES**2
                or max(map(_count, inputs), default=0) > _MOST_BRANCHES
            ):
                inputs = [self.single(x) if isinstance(x, Branches) else x for x in inputs]
            if graph := graph_of(equation):
                return self._inlined([self.single(x) for x in inputs], **graph)
            if (found := self._by_rule(name, params, inputs, _kind(equation.outvars[0]))) is not NotImplemented:
                return [found]
        if primitive.name == "jit":
            return self.read(params["jaxpr"], inputs)
        return [self._as_written(_Pending(equation, inputs, i), v) for i, v in enumerate(equation.outvars)]

    def _by_rule(self, name: str, params: dict[str, Any], inputs: list[Any], kind: str) -> Any:
        if name in ("and", "or", "not"):
            return getattr(operator, {"not": "invert"}.get(name, f"{name}_"))(*inputs)
        if name == "select_n":
            return choose(inputs[0], inputs[2], inputs[1])
        if name in ("convert_element_type", "copy", "copy_p", "broadcast_in_dim", "optimization_barrier"):
            if isinstance(inputs[0], Node):
                return inputs[0] if kind == "b" else choose(inputs[0], duals.ONE, duals.number(0))
            return inputs[0] if kind == "f" else NotImplemented
        if any(isinstance(x, Node) for x in inputs):
            return NotImplemented
        rule: Any = {
            "lt": _below,
            "gt": lambda a, b: _below(b, a),
            "le": lambda a, b: ~_below(b, a),
            "ge": lambda a, b: ~_below(a, b),
            "eq": self._equal,
            "ne": lambda a, b: ~self._equal(a, b),
            "max": lambda a, b: choose(_below(a, b), b, a),
            "min": lambda a, b: choose(_below(b, a), b, a),
            "abs": lambda a: choose(_below(duals.number(0), a), a, -a),
            "integer_pow": lambda a: duals.power(a, duals.number(params["y"])),
            **duals.RULES,
            **{key: partial(special, self.space) for key, special in duals.SPECIAL.items()},
        }.get(name)
        return NotImplemented if rule is None else branched(rule, *inputs)

    def _equal(self, a: Dual, b: Dual) -> Node:
        if not a.term.factors and not b.term.factors:
            return nodes.TRUE if a.term == b.term else nodes.FALSE
        self.saw_equality = True
        return nodes.FALSE if self.generic else (a.term.value <= b.term.value) & (a.term.value >= b.term.value)

    def _inlined(self, args: list[Dual], outputs: Any, inputs: Any, kind: str | None, **_: Any) -> list[Dual]:
        """One of the package's own special functions."""
        if kind == "tails":
            logs = nodes.substitute(outputs, {x: a.term.value for x, a in zip(inputs, args, strict=True)})
            return [duals.log(tail) for tail in duals.pair_of_tails(self.space, logs)]
        return [
            duals.lifted(self.space, lambda *x, y=y: nodes.substitute([y], dict(zip(inputs, x, strict=True)))[0], *args)
            for y in outputs
        ]

    def _as_written(self, pending: _Pending, variable: Any) -> Any:
        leaves = list(dict.fromkeys(_leaves(pending)))
        if not leaves:
            with untraced(), own_settings():
                return self._constant(_run(pending, {}), variable)
        if not _kind(variable):
            return pending

        def function(*values: Any) -> Any:
            # It was traced in float64, whatever the caller's precision.
            with jax.enable_x64(True):
                return jnp.asarray(_run(pending, dict(zip(leaves, values, strict=True))), values[0].dtype)

        with untraced():
            table = Opaque(function, fingerprint(function, *[np.float64(1)] * len(leaves)))
        args = [Dual(self.space.plain(where(x, 1, 0))) if isinstance(x, Node) else self.single(x) for x in leaves]
        found = duals.lifted(self.space, table, *args)
        return found if _kind(variable) == "f" else found.term.value > 0.5


def _below(a: Dual, b: Dual) -> Node:
    x, y = a.term, b.term
    if not x.coefficient or not y.coefficient:
        other: Term = y if y.coefficient else -x
        if all(atom.exponent for atom, _ in other.factors):
            return nodes.TRUE if other.coefficient > 0 else nodes.FALSE
        return other.shape.value > 0 if other.coefficient > 0 else other.shape.value < 0
    if x.sign > 0 and y.sign > 0 and all(atom.exponent for atom, _ in (*x.factors, *y.factors)):
        return x.log < y.log
    return x.value < y.value


def _kind(atom: Any) -> str:
    """ "f" for a real scalar, "b" for a truth value, else nothing."""
    dtype = getattr(atom.aval, "dtype", None)
    if dtype is None or atom.aval.shape != ():
        return ""
    return "f" if jnp.issubdtype(dtype, np.floating) else "b" if dtype == np.bool_ else ""


def _is_whole(x: Any) -> bool:
    return not isinstance(x, Dual | Branches | Node | _Pending) and np.shape(x) == ()


def _is_constant(x: Any) -> bool:
    return (isinstance(x, Dual) and not x.term.factors) or (isinstance(x, Node) and x.op == "truth")


def _leaves(x: Any) -> list[Any]:
    if isinstance(x, _Pending):
        return list(dict.fromkeys(leaf for part in x.inputs for leaf in _leaves(part)))
    return [x] if isinstance(x, Dual | Branches | Node) and not _is_constant(x) else []


def _run(x: Any, known: dict[Any, Any]) -> Any:
    if not isinstance(x, _Pending):
        if _is_constant(x):
            return x.term.coefficient if isinstance(x, Dual) else x.data
        return known[x] if isinstance(x, Dual | Branches | Node) else x
    if x not in known:
        primitive, avals = x.equation.primitive, [v.aval for v in x.equation.invars]
        arrays = [jnp.asarray(_run(part, known), aval.dtype) for part, aval in zip(x.inputs, avals, strict=True)]  # type: ignore[attr-defined]
        result = primitive.bind(*arrays, **primitive.get_bind_params(x.equation.params))
        known[x] = result[x.index] if primitive.multiple_results else result
    return known[x]
