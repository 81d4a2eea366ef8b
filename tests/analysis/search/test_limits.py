"""Peaks and limits of truncated data, and the words for where a likelihood rises."""

import json

import numpy as np
import pytest
from scipy import optimize, stats

import jaxcensor as jc
from tests.support import REFERENCE

CASES = json.loads((REFERENCE / "fits" / "expected.json").read_text())
SPLINE_LIMIT = "Intercept grows without limit while gamma1, gamma2 and gamma3 go to 0"


def spline_fit(name):
    return jc.fit(jc.read(REFERENCE / "fits" / f"{name}.csv"), jc.spline(2), formula="sex")


@pytest.mark.filterwarnings("ignore:The likelihood has another peak")
@pytest.mark.parametrize("search", ["wide", "local"])
@pytest.mark.parametrize("name", ["spline_entry_lesser", "spline_entry_refused"])
def test_a_spline_with_late_entry_finds_its_highest_peak(name, search):
    sample, wanted = jc.read(REFERENCE / "fits" / f"{name}.csv"), CASES[name]["expected"]
    fit = jc.fit(sample, jc.spline(2), formula="sex", search=search)
    assert (fit.status, fit.loglik) == ("ok", pytest.approx(wanted["loglik"], abs=1e-7))
    assert fit.params == pytest.approx(wanted["params"], rel=1e-4)


def test_a_splines_limit_above_its_peak_is_told_of():
    with pytest.warns(jc.ApproximationWarning, match=f"-57.0260 in the limit where {SPLINE_LIMIT}"):
        assert spline_fit("spline_entry_limit").status == "local_peak"


def test_a_spline_without_a_peak_names_its_limit():
    with pytest.raises(jc.EstimationError, match=SPLINE_LIMIT) as caught:
        spline_fit("limit_direction")
    assert caught.value.status == "boundary"
    assert caught.value.loglik == pytest.approx(
        CASES["limit_direction"]["expected"]["loglik_supremum_at_least"], abs=2e-4
    )


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize(("family", "words"), [("weibull", "scale goes to 0"), ("weibull_rate", "rate grows without")])
def test_a_direction_is_that_of_the_users_parameters(family, words, unit):
    # The hazard falls faster than any Weibull's. The nearest is c / t, where shape * rate stays c as shape goes to 0.
    entry = np.geomspace(1, 100, 24)
    t = entry * np.exp(np.resize([0.2, 0.5, 1], 24) * np.log(1 + entry))
    with pytest.raises(jc.EstimationError, match=f"where shape goes to 0 and {words}") as caught:
        jc.fit(jc.Sample(t * unit, t * unit, entry=entry * unit), family)
    pareto = 24 * np.log(24 / np.log(t / entry).sum()) - 24 - np.log(t * unit).sum()
    assert caught.value.loglik == pytest.approx(pareto, abs=1e-3)


@pytest.mark.parametrize("seed", [6, 22])
def test_a_limit_is_not_raised_by_underflow(seed):
    # With power near 1e308, the rows' hazards underflow to 0 one by one. The true limit is the Weibull.
    t = np.random.default_rng(seed).weibull(2, 12)
    failed, t = t < 1.5, np.minimum(t, 1.5)

    def weibull(p):
        curve = stats.weibull_min(np.exp(p[0]), scale=np.exp(p[1]))
        return -np.where(failed, curve.logpdf(t), curve.logsf(t)).sum()

    with pytest.raises(jc.EstimationError, match="where scale grows without limit and power grows") as caught:
        jc.fit(jc.Sample.right_censored(t, failed), "burr12")
    assert caught.value.loglik == pytest.approx(-optimize.minimize(weibull, [0.5, 0]).fun, abs=1e-4)


@pytest.mark.parametrize(("effect", "way"), [("aft", "falls"), ("ph", "grows")])
def test_a_separating_coefficient_has_its_direction(effect, way):
    x = np.minimum(np.linspace(-1, 1, 16), 0)
    sample = jc.Sample.right_censored(1 + np.arange(16) % 5, x == 0, covariates={"x": x})
    with pytest.raises(jc.EstimationError, match=f"so x {way} without limit"):
        jc.fit(sample, "exponential", formula="x", effect=effect)
