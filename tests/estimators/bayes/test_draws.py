"""The short cuts that are taken with a posterior's draws, against their absence."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxcensor as jc
from jaxcensor import engine
from jaxcensor.engine import programs
from jaxcensor.estimators.bayes.credible import of_points
from jaxcensor.estimators.bayes.landscape import surface
from jaxcensor.families import resolve


@given(st.integers(0, 1000), st.sampled_from([0.05, 0.5, 0.95]), st.sampled_from([100, 1000]))
def test_the_shortest_interval_is_that_of_a_search_of_all_pairs(seed, level, count):
    random = np.random.default_rng(seed)
    g = random.gamma(2, size=count) * random.choice([-1, 1])
    weight = np.exp(random.normal(0, 2) * stats.rankdata(g) / count) * random.random(count)
    found = engine.call(of_points, g, weight / weight.sum(), np.float64(level))
    g, weight = np.sort(g), weight[g.argsort()] / weight.sum()
    upto = weight.cumsum()
    widths = np.where(upto - (upto - weight)[:, None] >= level, g - g[:, None], np.inf)
    first, last = np.unravel_index(widths.argmin(), widths.shape)
    assert found.tolist() == g[[first, last, *upto.searchsorted([(1 - level) / 2, (1 + level) / 2])]].tolist()


@pytest.mark.parametrize(("family", "n"), [("weibull", 100), ("lognormal", 30), ("lomax", 70), ("exponential", 10)])
def test_interpolating_the_likelihood_changes_no_estimate(family, n, monkeypatch):
    batch = jc.simulate("weibull", {"shape": 0.9, "scale": 1}, jc.designs.Middle(1.25, 0.75), n, 6)
    monkeypatch.setenv("JAXCENSOR_CACHE", "")

    def numbers():
        monkeypatch.setattr(programs, "_slots", type(programs._slots)())
        names = resolve(family).names
        prior = {name: "normal(0, 3)" if name == "meanlog" else jc.gamma_prior(2, 1) for name in names}
        found = jc.posterior(batch, family, prior, draws=1000, search="wide").assess()
        return [*found.value.values(), *found.sd.values()]

    quick = numbers()
    monkeypatch.setattr(surface, "interpolated", lambda f, points, degree: f(points))
    np.testing.assert_allclose(quick, numbers(), 2e-8, 2e-9)
