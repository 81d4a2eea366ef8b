"""Quantiles and probability paper of a curve that levels off."""

import numpy as np
import pytest
from scipy import optimize, stats

import jaxcensor as jc

TIMES = stats.expon.ppf((np.arange(10) + 0.5) / 10)


def sample(running, unit=1.0):
    """Ten failures, and units that were watched long after the last."""
    return jc.Sample(np.r_[TIMES, 30] * unit, np.r_[TIMES * unit, np.inf], np.r_[np.ones(10), running])


def test_a_median_that_the_data_rule_out_is_infinite():
    fit = jc.fit(sample(990), "exponential_cure")
    assert fit.params["cured"] == pytest.approx(0.99)
    assert tuple(fit.quantile(0.5)) == (np.inf,) * 3
    assert tuple(fit.quantile(0.5, method="bootstrap_t", resamples=199)) == (np.inf,) * 3


def test_two_failures_still_bound_a_quantile():
    fit = jc.fit(jc.Sample([0.6, 1.5, 10], [0.6, 1.5, np.inf], [1, 1, 198]), "weibull_cure")
    # The fitted cumulative hazard levels off at -log(0.99).
    assert fit.quantile(0.02) == pytest.approx((np.inf, fit.quantile(1 - 0.99**0.25).low, np.inf), rel=1e-6)


@pytest.mark.parametrize("age", [0.0, 0.4])
def test_the_bound_is_where_the_band_of_survival_passes_the_share(age):
    fit, shares = jc.fit(sample(990), "exponential_cure"), np.array([0.006, 0.0099, 0.011])
    _, low, high = fit.quantile(shares, given=age)
    np.testing.assert_allclose(fit.survival(low, given=age).low, 1 - shares, rtol=1e-9)
    assert (high == np.inf).all() and (np.diff(low) > 0).all()


def test_a_profile_bound_is_the_least_quantile_that_the_likelihood_allows():
    def loglik(scale, failing):
        return stats.expon.logpdf(TIMES, scale=scale).sum() + 10 * np.log(failing) + 990 * np.log1p(-failing)

    def excess(t):
        fall = optimize.minimize_scalar(lambda s: -loglik(s, 0.012 / -np.expm1(-t / s)), bounds=(0.1, 3))
        return 2 * (loglik(TIMES.mean(), 0.01) + fall.fun) - stats.chi2.ppf(0.95, 1)

    found = jc.fit(sample(990), "exponential_cure").quantile(0.012, method="profile")
    assert found == pytest.approx((np.inf, optimize.brentq(excess, 0.3, 5), np.inf), rel=1e-5)


def test_a_batch_has_each_samples_own_bounds_in_any_unit():
    each = [sample(990), sample(5), sample(700, 1e6)]
    batch = jc.Sample(*(np.stack([getattr(x, name) for x in each]) for name in ("lower", "upper", "count")))
    single = [jc.fit(sample(running), "exponential_cure").quantile([0.002, 0.015]) for running in (990, 5, 700)]
    found = np.swapaxes(jc.fit(batch, "exponential_cure").quantile([0.002, 0.015]), 0, 1)
    np.testing.assert_allclose(found / np.array([1, 1, 1e6])[:, None, None], single, rtol=1e-6)


def test_probability_paper_shows_the_band_of_survival():
    fit = jc.fit(sample(990), "exponential_cure")
    t, height = fit.plot("probability").collections[0].get_paths()[0].vertices.T
    _, low, high = np.log(-np.log(fit.survival(t)))
    assert (np.isclose(height, low) | np.isclose(height, high)).all() and t.max() == pytest.approx(30)
