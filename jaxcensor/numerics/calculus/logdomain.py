"""Evaluates a family's formula in logarithms.

A formula such as `-(t / scale) ** shape` is traced once and replayed on `Signed` numbers, which know
their sign and their logarithm. Its log cumulative hazard then comes out as `shape * (log t - log scale)`:
no `pow`, no underflow, and no cancellation in `1 - exp(-x)`. An operation without a rule runs as written.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal

from jaxcensor.numerics.special import elementary as el
from jaxcensor.numerics.special import incomplete_gamma
from jaxcensor.numerics.special.normal import normal_cumhaz, normal_log_cumhaz


class Signed:
    """`sign * exp(log)`. The logarithm may itself be `Signed`. Nothing is computed until it is asked for."""

    def __init__(self, sign: int, log: Callable[[], Any], value: Callable[[], Any] | None = None) -> None:
        self.sign, self._log, self._value = sign, log, value

    @cached_property
    def log(self) -> Any:
        return self._log()

    @cached_property
    def value(self) -> Any:
        if self._value is not None:
            return self._value()
        size = jnp.exp(plain(self.log))
        return size if self.sign > 0 else -size


def plain(x: Any) -> Any:
    """An ordinary array or float."""
    return x.value if isinstance(x, Signed) else x


def exp(x: Any) -> Any:
    return math.exp(x) if _constant(x) and x < 700 else Signed(1, lambda: x)


def log_size(x: Any) -> Any:
    """log |x| of a number whose sign is known."""
    return math.log(abs(x)) if _constant(x) else x.log


def sign_of(x: Any) -> int:
    """1 or -1 where the sign is known from the formula alone, else 0."""
    if _constant(x):
        return int(np.sign(x)) if math.isfinite(x) else 0
    return x.sign if isinstance(x, Signed) else 0


def log_of(x: Any) -> Array:
    """log x as an ordinary array, for a formula's result."""
    return plain(log_size(x)) if sign_of(x) > 0 else el.log_or_minus_infinity(jnp.asarray(plain(x)))


def neg(x: Any) -> Any:
    return Signed(-x.sign, lambda: x.log, lambda: -x.value) if isinstance(x, Signed) else -x


def from_log_cumhaz(log_cumhaz: Callable[[], Array]) -> Signed:
    """The logarithm of the probability exp(-H), from log H."""
    return Signed(-1, log_cumhaz)


def _constant(x: Any) -> bool:
    return isinstance(x, float)


def _is(x: Any, number: float) -> bool:
    return _constant(x) and x == number


def _mul(a: Any, b: Any) -> Any:
    if _is(a, 1) or _is(b, 1):
        return b if _is(a, 1) else a
    sign = sign_of(a) * sign_of(b)
    if not sign or (_constant(a) and _constant(b)):
        return plain(a) * plain(b)
    direct = (lambda: plain(a) * plain(b)) if _constant(a) or _constant(b) else None
    return Signed(sign, lambda: _add(log_size(a), log_size(b)), direct)


def _div(a: Any, b: Any) -> Any:
    if not sign_of(b):
        return jnp.divide(plain(a), plain(b))
    return _mul(a, 1 / b if _constant(b) else Signed(b.sign, lambda: neg(b.log)))


def _add(a: Any, b: Any) -> Any:
    if _constant(b):
        a, b = b, a
    if _is(a, 0):
        return b
    if _constant(b) or not sign_of(a) * sign_of(b):
        return plain(a) + plain(b)
    unit = _constant(a) and abs(a) == 1
    if sign_of(a) == sign_of(b):

        def log() -> Any:
            if unit:
                return _log1p(exp(b.log))
            return el.logaddexp(*jnp.broadcast_arrays(plain(log_size(a)), plain(b.log)))

        return Signed(b.sign, log, lambda: plain(a) + b.value)
    if unit and sign_of(b.log):
        return _mul(-a, _expm1(b.log))
    return plain(a) + plain(b)


def _pow(a: Any, b: Any) -> Any:
    if sign_of(a) <= 0:
        return NotImplemented
    return exp(_mul(log_size(a), b))


def _integer_pow(a: Any, y: int) -> Any:
    if not isinstance(a, Signed):
        return NotImplemented
    return Signed(a.sign if y % 2 else 1, lambda: _mul(a.log, float(y)))


def _log(x: Any) -> Any:
    return log_size(x) if sign_of(x) > 0 else el.log(jnp.asarray(plain(x)))


def _log1mexp(w: Signed) -> Signed:
    """log(1 - exp(-|w|))."""
    return Signed(-1, lambda: el.complement(plain(w.log)), lambda: el.log_cdf(plain(w.log)))


def _expm1(w: Any) -> Any:
    if not isinstance(w, Signed):
        return NotImplemented
    if w.sign < 0:
        return Signed(-1, lambda: _log1mexp(w))
    return Signed(1, lambda: w.value + _log1mexp(w).value)


def _softplus(a: Any) -> Any:
    if _constant(a):
        return NotImplemented
    return Signed(1, lambda: el.log_softplus(plain(a)), lambda: el.softplus(plain(a)))


def _log1p(x: Any) -> Any:
    if not isinstance(x, Signed):
        return el.log1p(jnp.asarray(x))
    if x.sign > 0:
        return _softplus(x.log)
    if sign_of(x.log) < 0:
        return _log1mexp(x.log)
    a = plain(x.log)
    tiny = a < el.negligible(a)
    return Signed(-1, lambda: jnp.where(tiny, a, el.log(-el.log1mexp(-jnp.where(tiny, -1, a)))))


def _log_ndtr(z: Any) -> Signed:
    x = -jnp.asarray(plain(z))
    return Signed(-1, lambda: normal_log_cumhaz(x), lambda: -normal_cumhaz(x))


def _incomplete_gamma(side: int) -> Any:
    def probability(shape: Any, x: Any) -> Any:
        if isinstance(shape, float) and isinstance(x, float):
            return NotImplemented
        w, q = incomplete_gamma.standardised(log_of(shape), log_of(x))
        return exp(from_log_cumhaz(lambda: incomplete_gamma.log_cumhaz(side * w, side * q)))

    return probability


# Keyed by primitive, or by the name of a function that JAX traces as one call. NotImplemented declines.
RULES: dict[str, Callable[..., Any]] = {
    "neg": neg,
    "add": _add,
    "sub": lambda a, b: _add(a, neg(b)),
    "mul": _mul,
    "div": _div,
    "pow": _pow,
    "sqrt": lambda a: _pow(a, 0.5),
    "rsqrt": lambda a: _pow(a, -0.5),
    "square": lambda a: _integer_pow(a, 2),
    "exp": exp,
    "expm1": _expm1,
    "log": _log,
    "log1p": _log1p,
    "logistic": lambda a: NotImplemented if _constant(a) else exp(neg(_softplus(neg(a)))),
    "softplus": _softplus,
    "log_ndtr": _log_ndtr,
    # JAX's own have no second derivative in the shape.
    "igammac": _incomplete_gamma(1),
    "igamma": _incomplete_gamma(-1),
}


def evaluate(closed: ClosedJaxpr, arguments: Sequence[Any]) -> list[Any]:
    """Replay a traced function of scalars on `Signed` numbers and ordinary ones."""
    jaxpr = closed.jaxpr
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*closed.consts, *arguments], strict=True))

    def read(atom: Any) -> Any:
        if not isinstance(atom, Literal):
            return known[atom]
        return float(atom.val) if _real_scalar(atom) else atom.val

    for equation in jaxpr.eqns:
        known.update(zip(equation.outvars, _apply(equation, [read(v) for v in equation.invars]), strict=True))
    return [read(atom) for atom in jaxpr.outvars]


def _real_scalar(atom: Any) -> bool:
    return atom.aval.shape == () and jnp.issubdtype(atom.aval.dtype, np.floating)


def _apply(equation: JaxprEqn, inputs: list[Any]) -> list[Any]:
    primitive, params = equation.primitive, equation.params
    name = primitive.name
    if name == "custom_jvp_call":
        name = params["call_jaxpr"].jaxpr.debug_info.func_name
    elif name == "jit":
        name = params["name"]
    if all(map(_real_scalar, [*equation.invars, *equation.outvars])):
        result = NotImplemented
        if name == "convert_element_type":
            result = inputs[0]
        elif name == "integer_pow":
            result = _integer_pow(inputs[0], params["y"])
        elif name in RULES and (name == primitive.name or _from_jax(equation)):
            result = RULES[name](*inputs)
        if result is not NotImplemented:
            return [result]
    if primitive.name == "jit":
        return evaluate(params["jaxpr"], inputs)
    avals: list[Any] = [variable.aval for variable in equation.invars]
    arrays = [jnp.asarray(plain(x), aval.dtype) for x, aval in zip(inputs, avals, strict=True)]
    result = primitive.bind(*arrays, **primitive.get_bind_params(params))
    return list(result) if primitive.multiple_results else [result]


def _from_jax(equation: JaxprEqn) -> bool:
    """Whether a call is to JAX's own function, and not to a user's of the same name."""
    called = equation.params.get("call_jaxpr") or equation.params["jaxpr"]
    return "/jax/_src/" in (called.jaxpr.debug_info.func_filename or "").replace("\\", "/")
