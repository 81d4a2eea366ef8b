"""Royston and Parmar's spline, beyond the figures of flexsurv in analysis/models/test_peers.py."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from scipy.interpolate import CubicSpline

import jaxcensor as jc

T = np.random.default_rng(0).lognormal(1, 0.8, 120)
SAMPLE = jc.Sample.right_censored(np.minimum(T, 9), T < 9)


@pytest.mark.core
@given(st.lists(st.floats(-0.2, 0.2), min_size=2, max_size=2))
def test_it_is_the_natural_cubic_spline_through_its_values_at_the_knots(knot_terms):
    family, y = jc.spline([2, 3], boundary=(1, 7)), np.linspace(-2, 3, 21)
    with jax.enable_x64():
        level, ours = (np.log(-family(t, -1, 1.5, *knot_terms)) for t in (np.array(family.knots), np.exp(y)))
    theirs, within = CubicSpline(np.log(family.knots), level, bc_type="natural"), y.clip(0, np.log(7))
    assert ours == pytest.approx(theirs(within) + theirs(within, 1) * (y - within), abs=1e-10)


def test_without_knots_it_is_the_weibull_and_with_one_it_contains_it():
    weibull, line = jc.fit(SAMPLE), jc.fit(SAMPLE, jc.spline(0))
    assert (line.loglik, line.params["gamma1"]) == pytest.approx((weibull.loglik, weibull.params["shape"]))
    assert np.array(line.quantile(0.1)) == pytest.approx(np.array(weibull.quantile(0.1)), rel=1e-7)
    assert jc.likelihood_ratio(weibull, jc.fit(SAMPLE, jc.spline(1))).df == 1


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_time_unit_and_counts_do_not_matter(unit):
    count = np.resize([1, 3, 2], 120)
    counted = jc.fit(jc.Sample(SAMPLE.lower * unit, SAMPLE.upper * unit, count), jc.spline(3))
    repeated = jc.fit(jc.Sample(*(np.repeat(x, count) for x in (SAMPLE.lower, SAMPLE.upper))), jc.spline(3))
    assert np.divide(counted.family.knots, unit) == pytest.approx(repeated.family.knots)
    assert np.array(counted.survival(3 * unit)) == pytest.approx(np.array(repeated.survival(3)), rel=1e-6)


def test_check_family_blames_coefficients_and_not_the_spline():
    family = jc.spline([2], boundary=(1, 7))
    assert jc.check_family(family)
    assert "not monotone" in str(jc.check_family(family, {"gamma0": 0, "gamma1": 1, "gamma2": 2}))


def test_a_curve_that_rises_is_told_of():
    rng = np.random.default_rng(0)
    t = np.r_[rng.lognormal(0, 0.1, 50), rng.lognormal(4, 0.1, 50)]
    with pytest.warns(jc.ApproximationWarning, match="rises near t = "):
        fit = jc.fit(jc.Sample(t, t), jc.spline(3))
    with jax.enable_x64():
        assert np.diff(fit.family(np.geomspace(1, 50, 50), **fit.params)).max() > 0
    assert fit.status == "rising"


def test_a_fits_family_can_be_drawn_from_and_a_batch_keeps_its_knots():
    fit = jc.fit(SAMPLE, jc.spline(1))
    batch = jc.simulate(fit.family, fit.params, jc.designs.TypeI(9), 120, 200)
    assert np.mean(batch.lower > 3) == pytest.approx(fit.survival(3).value, abs=0.01)
    fits = jc.fit(batch, fit.family)
    assert fits.params["gamma2"].std() == pytest.approx(fit.stderr["gamma2"], rel=0.2)
    assert fits.loglik[5] == pytest.approx(jc.fit(batch[5], fit.family).loglik)


def test_its_posterior_is_a_plain_samplers():
    fit, found = jc.fit(SAMPLE, jc.spline(1)), jc.posterior(SAMPLE, jc.spline(1), method="quadrature")
    knots, y = np.log(fit.family.knots), np.log(np.r_[3, SAMPLE.lower])
    share = (knots[2] - knots[1]) / (knots[2] - knots[0])
    cube, square = (np.maximum(y[:, None] - knots, 0) ** power @ [-share, 1, share - 1] for power in (3, 2))
    proposal = stats.multivariate_t(list(fit.params.values()), fit.cov, df=8, seed=0)
    gamma = proposal.rvs(50_000)
    level, slope = gamma @ [y**0, y, cube], gamma @ [0 * y, y**0, 3 * square]
    rows = (level + np.log(slope.clip(1e-300)))[:, 1:] * (SAMPLE.upper < np.inf) - np.exp(level[:, 1:])
    weights = special.softmax(rows.sum(1) - proposal.logpdf(gamma))
    assert found.survival(3).value == pytest.approx(weights @ np.exp(-np.exp(level[:, 0])), abs=6e-4)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: jc.spline(-1), "knots"),
        (lambda: jc.spline([3, 2]), "increasing order"),
        (lambda: jc.fit(SAMPLE, jc.spline([50])), "do not increase"),
        (lambda: jc.fit(jc.Sample([1, 2], [np.inf] * 2), jc.spline(1)), "no unit has failed"),
        (lambda: jc.fit(SAMPLE, jc.spline(1), formula="1", effect="aft"), "act on the hazard"),
        (lambda: jc.Study("weibull", {"shape": 1, "scale": 1}, 20, fit=jc.spline(1)), "Give their times"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(ValueError, match=words):
        call()
