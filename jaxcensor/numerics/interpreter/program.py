"""A trace as a Python function of NumPy arrays, which gives up once compiling would have been quicker."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import Any

import jax
import numpy as np

from jaxcensor.numerics import internals
from jaxcensor.numerics.graph import condense
from jaxcensor.numerics.interpreter import graphs, runtime
from jaxcensor.numerics.interpreter.operations import UNCHANGED, operands, rule_for
from jaxcensor.numerics.interpreter.source import Module, Source, TooSlow

# Compiling takes as long as so many calls of NumPy for a program, and so many more for each of its lines.
_COMPILING, _FOR_EACH_LINE = 400_000, 900
# Over all its jobs, a program may take this many times that.
_PATIENCE = 1.5
_CALLS = {"jit": "jaxpr", "closed_call": "call_jaxpr", "custom_jvp_call": "call_jaxpr", "custom_vjp_call": "call_jaxpr"}


class Program:
    """`function(*leaves)`. Time is counted in operations and not read from a clock, so every run gives up alike.

    Making or calling it raises `TooSlow`. One thread at a time may call it.
    """

    storable = True

    def __init__(self, function: Callable[..., Any], leaves: Sequence[Any]) -> None:
        with condense.suspended():
            closed, shapes = jax.make_jaxpr(function, return_shape=True)(*leaves)
        self._structure, self._types = jax.tree.structure(shapes), [x.dtype for x in closed.in_avals]
        self._module = Module(_COMPILING)
        if closed.effects or any(_is_key(x) for x in (*closed.in_avals, *closed.out_avals)):
            raise TooSlow
        try:
            with np.errstate(all="ignore"):
                self._name = _function(self._module, closed)
        except (KeyError, AttributeError, TypeError) as error:
            # Another version of JAX may give an operation other parameters.
            raise TooSlow from error

    def job(self, blocks: Iterable[Sequence[Any]], items: int) -> list[Any]:
        """The results for each block of leaves. Here the lanes are each array's first axis, with `items` in all."""
        module, found = self._module, []
        compiling, before, done = _COMPILING + _FOR_EACH_LINE * module.lines, module.spent, 0
        allowed = min(compiling, _PATIENCE * compiling - before)
        try:
            for leaves in blocks:
                lanes = max(map(len, leaves), default=1)
                module.limit = before + allowed * (done := done + lanes) / items
                found.append(self._block(leaves, lanes))
        except TooSlow:
            module.spent = before
            raise
        return found

    def unhurried(self, blocks: Iterable[Sequence[Any]]) -> list[Any]:
        """The same, however long it takes. It does not count against later jobs."""
        before, self._module.limit = self._module.spent, np.inf
        try:
            return [self._block(leaves, max(map(len, leaves), default=1)) for leaves in blocks]
        finally:
            self._module.spent = before

    @property
    def has_series(self) -> bool:
        return self._module.has_series

    def _block(self, leaves: Sequence[Any], lanes: int) -> Any:
        given = [np.asarray(x, dtype) for x, dtype in zip(leaves, self._types, strict=True)]
        with np.errstate(all="ignore"):
            found = self._module.names[self._name](*(x.transpose(*range(1, x.ndim), 0) for x in given))
        results = [x.transpose(-1, *range(x.ndim - 1)).repeat(lanes // x.shape[-1], 0) for x in found]
        return jax.tree.unflatten(self._structure, results)


def _function(module: Module, closed: Any) -> str:
    source = Source(module)
    arguments = [source.variable() for _ in closed.jaxpr.invars]
    return source.function(arguments, _written(source, closed, arguments))


def _written(source: Source, closed: Any, arguments: Sequence[str]) -> list[str]:
    """Add a trace's operations to the source, and give the names of its results."""
    jaxpr, constants = closed.jaxpr, [jax.random.key_data(x) if _is_key(x) else x for x in closed.consts]
    names = {v: source.constant(np.asarray(x)[..., None]) for v, x in zip(jaxpr.constvars, constants, strict=True)}
    names.update(zip(jaxpr.invars, arguments, strict=True))

    def read(atom: Any) -> str:
        if not internals.is_literal(atom):
            return names[atom]
        value = jax.random.key_data(atom.val) if _is_key(atom.aval) else np.asarray(atom.val, atom.aval.dtype)
        return source.constant(np.asarray(value)[..., None])

    for step in jaxpr.eqns:
        names.update(zip(step.outvars, _step(source, step, [read(x) for x in step.invars]), strict=True))
    return [read(x) for x in jaxpr.outvars]


def _step(source: Source, step: Any, given: list[str]) -> Sequence[str]:
    name, params = step.primitive.name, step.params
    if name in _CALLS:
        return _written(source, params[_CALLS[name]], given)
    if name in UNCHANGED or not step.outvars:
        return given[: len(step.outvars)]
    taken, results = [x.aval for x in step.invars], [x.aval for x in step.outvars]
    if not any(x.size or _is_key(x) for x in results):
        return [source.constant(np.zeros((*x.shape, 1), x.dtype)) for x in results]
    if name in ("formula", "row_sums"):
        return graphs.formula(source, params, given, [x.shape for x in taken], name == "row_sums")
    if name in _CONTROL:
        bodies, rule = _CONTROL[name](params, operands(len(given)), len(given))
        return source.several(rule, [*given, *(_function(source.module, x) for x in bodies)], len(results))
    if name == "mul" and (masks := [x for x in given if x in source.masks]):
        # XLA takes a truth value times infinity for a choice, which gives 0.
        other = given[given[0] == masks[0]]
        return [source.one("np.where({0}, {1}, 0)", [source.masks[masks[0]], other], results[0].size)]
    elements, found = max(x.size for x in (*taken[:1], *results)), rule_for(name, params, taken, results)
    if found is None:
        keys = tuple(map(_is_key, taken))
        return source.several(ByJax(step.primitive, params, keys), given, len(results), elements, graphs.BY_JAX)
    if step.primitive.multiple_results:
        return source.several(found, given, len(results), elements)
    made = source.one(found, given, elements)
    if name == "convert_element_type" and taken[0].dtype == bool and results[0].dtype.kind == "f":
        source.masks[made] = given[0]
    return [made]


def _while(params: dict[str, Any], given: str, count: int) -> tuple[list[Any], str]:
    """The traces that it runs, and an expression in which their functions follow the `count` operands."""
    first, second = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]
    rule = f"runtime.loop({operands(2, count)}, {first}, {first}, {second}, {given})"
    return [params["cond_jaxpr"], params["body_jaxpr"]], rule


def _scan(params: dict[str, Any], given: str, count: int) -> tuple[list[Any], str]:
    (read, carried), order = internals.scan_parts(params, count), range(params["length"])
    if not order:
        raise TooSlow
    order = order[::-1] if params["reverse"] else order
    return [params["jaxpr"]], f"runtime.scan({{{count}}}, {order}, {read}, {read + carried}, {given})"


def _cond(params: dict[str, Any], given: str, count: int) -> tuple[list[Any], str]:
    return params["branches"], f"runtime.switch([{operands(len(params['branches']), count)}], {given})"


def _reduce(params: dict[str, Any], _: str, count: int) -> tuple[list[Any], str]:
    """Several maxima at once."""
    if {step.primitive.name for step in params["jaxpr"].jaxpr.eqns} != {"max"}:
        raise TooSlow
    axes = tuple(map(int, params["dimensions"]))
    return [], f"[{', '.join(f'np.maximum({{{i}}}.max({axes}), {{{i + count // 2}}})' for i in range(count // 2))}]"


def _platform_index(params: dict[str, Any], *_: object) -> tuple[list[Any], str]:
    places = [i for i, names in enumerate(params["platforms"]) if names is None or "cpu" in names]
    return [], f"[np.int32([{places[0]}])]"


_CONTROL: dict[str, Callable[..., tuple[list[Any], str]]] = {
    "while": _while,
    "scan": _scan,
    "cond": _cond,
    "reduce": _reduce,
    "platform_index": _platform_index,
}


def _is_key(x: Any) -> bool:
    return jax.dtypes.issubdtype(x.dtype, jax.dtypes.prng_key)


class ByJax:
    """An operation that NumPy lacks, compiled by itself. `keys` tells which operands are random keys."""

    storable = True

    def __init__(self, primitive: Any, params: dict[str, Any], keys: tuple[bool, ...]) -> None:
        self.primitive, self.params, self.keys = primitive, params, keys

    def __getstate__(self) -> tuple[Any, ...]:
        known = internals.operation(self.primitive.name) is self.primitive
        return self.primitive.name if known else self.primitive, self.params, self.keys

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.primitive, self.params, self.keys = internals.operation(state[0]), *state[1:]

    def __call__(self, *given: np.ndarray) -> Sequence[np.ndarray]:
        return runtime.in_few_sizes(_compiled(self.primitive, tuple(self.params.items()), self.keys), *given)


@lru_cache(maxsize=64)
def _compiled(primitive: Any, params: tuple[tuple[str, Any], ...], keys: tuple[bool, ...]) -> runtime.Function:
    def one(*given: Any) -> list[Any]:
        arrays = (jax.random.wrap_key_data(x) if key else x for x, key in zip(given, keys, strict=True))
        found = jax.tree.leaves(primitive.bind(*arrays, **primitive.get_bind_params(dict(params))))
        return [jax.random.key_data(x) if _is_key(x) else x for x in found]

    return jax.jit(jax.vmap(one, -1, -1))
