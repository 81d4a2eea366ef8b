"""Families from the literature as their papers print them. Each formula runs in JAX, NumPy or mpmath."""

from __future__ import annotations

from functools import cache
from types import SimpleNamespace
from typing import Any

import jaxcensor as jc

CDFS: dict[str, Any] = {
    "lindley": lambda m, t, a: 1 - (1 + a + a * t) / (1 + a) * m.exp(-a * t),
    "maxwell": lambda m, t, a: m.erf(t / a / 2**0.5) - (2 / m.pi) ** 0.5 * t / a * m.exp(-(t**2) / (2 * a**2)),
    "power_lindley": lambda m, t, a, b: 1 - (1 + b * t**a / (b + 1)) * m.exp(-b * t**a),
    "chen": lambda m, t, a, b: 1 - m.exp(a * (1 - m.exp(t**b))),
    "mo_weibull": lambda m, t, a, b, c: (1 - m.exp(-((c * t) ** b))) / (1 - (1 - a) * m.exp(-((c * t) ** b))),
    "modified_weibull": lambda m, t, a, b, c: 1 - m.exp(-a * t**b * m.exp(c * t)),
    "kum_weibull": lambda m, t, a, b, c, d: 1 - (1 - (1 - m.exp(-((d * t) ** c))) ** a) ** b,
}
FURTHER: dict[str, Any] = {
    "akash": lambda m, t, a: 1 - (1 + a * t * (a * t + 2) / (a**2 + 2)) * m.exp(-a * t),
    "xgamma": lambda m, t, a: 1 - (1 + a + a * t + (a * t) ** 2 / 2) / (1 + a) * m.exp(-a * t),
    "inverse_lindley": lambda m, t, a: (1 + a / ((1 + a) * t)) * m.exp(-a / t),
    "half_logistic": lambda m, t, a: (1 - m.exp(-a * t)) / (1 + m.exp(-a * t)),
    "nadarajah_haghighi": lambda m, t, a, b: 1 - m.exp(1 - (1 + b * t) ** a),
    "flexible_weibull": lambda m, t, a, b: 1 - m.exp(-m.exp(a * t - b / t)),
    "burr10": lambda m, t, a, b: (1 - m.exp(-((b * t) ** 2))) ** a,
    "exponential_power": lambda m, t, a, b: 1 - m.exp(1 - m.exp((b * t) ** a)),
    "generalized_lindley": lambda m, t, a, b: (1 - (1 + b + b * t) / (1 + b) * m.exp(-b * t)) ** a,
    "exponential_poisson": lambda m, t, a, b: (m.exp(a * m.exp(-b * t)) - m.exp(a)) / (1 - m.exp(a)),
    "generalized_half_normal": lambda m, t, a, b: m.erf((t / b) ** a / 2**0.5),
    "logistic_exponential": lambda m, t, a, b: 1 - 1 / (1 + (m.exp(b * t) - 1) ** a),
    "inverse_kumaraswamy": lambda m, t, a, b: (1 - (1 + t) ** -a) ** b,
    "weighted_exponential": lambda m, t, a, b: 1 - ((a + 1) * m.exp(-b * t) - m.exp(-(a + 1) * b * t)) / a,
    "dagum": lambda m, t, a, b, c: (1 + (t / b) ** -a) ** -c,
    "power_generalized_weibull": lambda m, t, a, b, c: 1 - m.exp(1 - (1 + (t / c) ** a) ** b),
    "generalized_gompertz": lambda m, t, a, b, c: (1 - m.exp(-a / b * (m.exp(b * t) - 1))) ** c,
    "weibull_extension": lambda m, t, a, b, c: 1 - m.exp(c * a * (1 - m.exp((t / a) ** b))),
    "alpha_power_weibull": lambda m, t, a, b, c: (a ** (1 - m.exp(-c * t**b)) - 1) / (a - 1),
    "weibull_lomax": lambda m, t, a, b, c, d: 1 - m.exp(-a * ((1 + t / d) ** c - 1) ** b),
}


def formula(name: str) -> Any:
    return (CDFS | FURTHER)[name]


def parameters(name: str) -> tuple[str, ...]:
    """All are positive."""
    return tuple("abcd"[: formula(name).__code__.co_argcount - 2])


@cache
def family(name: str) -> jc.Family:
    import jax.numpy as jnp
    from jax.scipy.special import erf

    functions = SimpleNamespace(exp=jnp.exp, erf=erf, pi=jnp.pi)

    def cdf(t: Any, **params: Any) -> Any:
        return formula(name)(functions, t, **params)

    cdf.__name__ = name
    ranges: Any = dict.fromkeys(parameters(name), jc.positive)
    return jc.family(returns="cdf", **ranges)(cdf)
