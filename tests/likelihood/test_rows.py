"""One row's log-likelihood and derivatives against high-precision arithmetic, where doubles tend to fail."""

from itertools import combinations_with_replacement

import jax
import mpmath as mp
import numpy as np
import pytest

import jaxcensor as jc
from jaxcensor import engine
from jaxcensor.lifetime.specify import specify

INF = np.inf
# (S, F) in terms of the unconstrained parameters.
TAILS = {
    "weibull": lambda t, a, b: (lambda h: (mp.exp(-h), -mp.expm1(-h)))((t / mp.exp(b)) ** mp.exp(a)),
    "lognormal": lambda t, a, b: (lambda z: (mp.ncdf(-z), mp.ncdf(z)))((mp.log(t) - a) / mp.exp(b)),
    "loglogistic": lambda t, a, b: (lambda x: (1 / (1 + x), x / (1 + x)))((t / mp.exp(b)) ** mp.exp(a)),
}
AT = {"weibull": (1.1, 0.2), "lognormal": (0.2, -1.0), "loglogistic": (1.1, 0.2)}
ROWS = [
    (1, 2), (0, 1), (1, INF), (1.5, 1.5),
    (0, 1e-120), (1e-120, 2e-120), (1e-6, 3e-6), (1e-9, 1e-9), (1e-9, INF),
    (40, 41), (40, INF), (40, 40), (0.5, 1e200), (0, 9), (7e4, 8e4),
    (1.5, 1.5 + 1e-12), (1.5, 1.5 + 1e-8), (1.5, 1.5 + 1e-6), (1.5, 1.5 + 1e-4), (1e-5, 1.000001e-5),
]  # fmt: skip


def exact(family, lower, upper):
    def tails(t, u):
        return (1, 0) if t == 0 else (0, 1) if t in (INF, 1e200) else TAILS[family](mp.mpf(t), *u)

    def loglik(*u):
        low, high = mp.mpf(lower), mp.mpf(upper)
        width = low * mp.mpf(10) ** -45 if lower == upper else 1
        (s0, f0), (s1, f1) = tails(low, u), tails(low + width if lower == upper else high, u)
        return mp.log((s0 - s1 if s0 < 0.5 else f1 - f0) / width)

    return loglik


def expansion(likelihood, u):
    return likelihood.derivatives(u, order=3)


@pytest.mark.parametrize("family", TAILS)
def test_three_derivatives_in_both_tails_and_on_narrow_intervals(family):
    model, u = specify(family), np.array(AT[family])

    @jax.jit
    def public(sample):
        def f(u):
            return jc.loglik(family, model.natural(u), sample)

        return f(u_), jax.grad(f)(u_), jax.hessian(f)(u_), jax.jacfwd(jax.hessian(f))(u_)

    for lower, upper in ROWS:
        # Two more rows give the sample a spread, as one that is being fitted has.
        company = jc.Sample([lower, 0.5, 2], [upper, 0.5, 2], [1, 1, 1])
        inner = engine.workload_for(model, company).map(expansion, company, (), (u,))
        others = engine.workload_for(model, company[1:]).map(expansion, company[1:], (), (u,))
        with jax.enable_x64(True):
            u_ = jax.numpy.asarray(u)
            outer = public(jc.Sample([lower], [upper]))
        for order in range(4):
            for index in combinations_with_replacement(range(2), order):
                with mp.workdps(130):
                    orders = (index.count(0), index.count(1))
                    expected = float(mp.diff(exact(family, lower, upper), AT[family], orders, h=mp.mpf(10) ** -20))
                close = pytest.approx(expected, rel=1e-7, abs=1e-8)
                assert float(outer[order][index]) == close, (lower, upper, index)
                assert inner[order][index] - others[order][index] == close, (lower, upper, index)
