"""The censored likelihood once more, as a few lines that JAX differentiates, against the package's compiler.

JAXCENSOR_FORMULAS sets how many printed formulas are tried.
"""

import os
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcensor as jc
from jaxcensor import engine, families
from jaxcensor.engine.programs import always_compiled
from jaxcensor.lifetime.specify import model_and_rows
from tests.lifetime.plain_curves import CATALOGUE, printed

CASES = [*CATALOGUE, *range(int(os.environ.get("JAXCENSOR_FORMULAS", 2)))]
# These are compiled as a batch is, into the package's own loops. The others run as one fit does.
BATCHED = ("weibull", "pareto")
ROWS = 64


def reference(survival, ranges):
    @jc.model(**ranges)
    def censored(data, **params):
        def S(t):
            return jnp.where(t == 0, 1, jnp.where(t == np.inf, 0, survival(t, **params)))

        lower, upper = data["lower"], data["upper"]
        surviving, slope = jax.jvp(S, (lower,), (jnp.ones_like(lower),))
        return data["count"] * jnp.log(jnp.where(lower == upper, -slope, surviving - S(upper)) / S(data["entry"]))

    return censored


@cache
def case(name):
    """The family, its reference, the truth, and rows of every kind, kept from where plain arithmetic cancels."""
    family, survival, values = (families.resolve(name), *CATALOGUE[name]) if name in CATALOGUE else printed(name)
    truth, random = dict(zip(family.names, values, strict=True)), np.random.default_rng(1)
    grid = np.geomspace(1e-12, 1e12, 4000)
    failed = np.nan_to_num(1 - engine.call(lambda t: survival(t, **truth), grid), nan=1)
    failed = np.maximum.accumulate(np.where(np.maximum.accumulate(failed) > 0.9999, 1, failed))
    p = 0.002 + 0.99 * (random.permutation(ROWS) + 0.5) / ROWS
    ever = 1 - truth.get("cured", 0)
    lower, upper, entry = (np.interp(x * ever, failed, grid) for x in (p, p + (1 - p) / 4, p / 3))
    kind = np.arange(ROWS) % 8
    upper = np.select([kind < 2, (kind == 2) & (p > 0.3)], [upper, np.inf], lower)
    lower = np.where((kind == 3) & (p < 0.3), 0, lower)
    data = {"lower": lower, "upper": upper, "count": 1.0 + (kind == 4), "entry": entry * (kind == 5)}
    return family, reference(survival, family.parameters), truth, data


def fast_derivatives(likelihood, u):
    return likelihood.derivatives(u, order=3)


def plain_derivatives(points, data, model):
    def loglik(u):
        return model(data, **{name: c.natural(x) for (name, c), x in zip(model.ranges.items(), u, strict=True)}).sum()

    def deeper(f):
        def extended(u):
            slope, values = jax.jacfwd(lambda u: ((found := f(u))[-1], found), has_aux=True)(u)
            return [*values, slope]

        return extended

    return jax.vmap(deeper(deeper(deeper(lambda u: [loglik(u)]))))(points)


def expected_at(points, data, model):
    return engine.call(plain_derivatives, np.resize(points, (4, len(model.ranges))), data, model=model)


def unconstrained(family, params):
    return np.array([c.unconstrained(np.float64(params[name])) for name, c in family.parameters.items()])


def test_every_family_of_the_catalogue_has_a_reference():
    assert set(CATALOGUE) >= set(families.CATALOGUE)


@pytest.mark.parametrize("name", [pytest.param(x, marks=[pytest.mark.core] * (x == "weibull")) for x in CASES])
def test_the_value_and_three_derivatives_agree(name):
    family, plain, truth, data = case(name)
    # Downwards, so that a threshold stays below the rows.
    points = unconstrained(family, truth) - np.random.default_rng(2).uniform(0, 0.15, (4, len(truth)))
    with always_compiled(name in BATCHED):
        if name in BATCHED:
            model, rows = model_and_rows(family, jc.Sample(**{key: np.tile(x, (4, 1)) for key, x in data.items()}))
            found = engine.workload_for(model, rows).map(fast_derivatives, rows, (points,))
        else:
            model, rows = model_and_rows(family, jc.Sample(**data))
            each = [engine.workload_for(model, rows).map(fast_derivatives, rows, (u,)) for u in points]
            found = list(map(np.stack, zip(*each, strict=True)))
    for ours, theirs in zip(found, expected_at(points, data, plain), strict=True):
        assert np.isfinite(theirs).all()
        assert_allclose(ours, theirs, rtol=0, atol=1e-9 * abs(theirs).max())


@pytest.mark.parametrize("name", ["weibull", "gompertz"])
def test_estimates_agree(name):
    family, plain, _, data = case(name)
    ours, theirs = jc.fit(jc.Sample(**data), family), jc.fit(data, plain)
    assert ours.loglik == pytest.approx(theirs.loglik, abs=1e-9)
    assert ours.params == pytest.approx(theirs.params, rel=1e-6)
    assert ours.stderr == pytest.approx(theirs.stderr, rel=1e-5)


@pytest.mark.parametrize(("name", "method"), [("rayleigh", "quadrature"), ("weibull", "lindley")])
def test_posteriors_agree(name, method):
    family, plain, truth, data = case(name)
    prior = {parameter: jc.gamma_prior(3, 3 / value) for parameter, value in truth.items()}
    ours, theirs = jc.posterior(jc.Sample(**data), family, prior, method), jc.posterior(data, plain, prior, method)
    assert ours.estimate() == pytest.approx(theirs.estimate(), rel=1e-6)
    assert ours.sd == pytest.approx(theirs.sd, rel=1e-5)
