"""Cost follows the rows, not the units that they count, and memory does not grow with the refits."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxcensor as jc
from jaxcensor.analysis.simulated import prediction
from jaxcensor.analysis.simulated.statistics import statistics
from jaxcensor.designs import counted
from jaxcensor.designs.agreement import require_possible
from jaxcensor.designs.observed import apparent_design

D = jc.designs
TIMES = np.linspace(0.1, 4, 40)


def field(running, ages):
    """40 failures, and rows that count the running units."""
    return jc.Sample(np.r_[TIMES, ages], np.r_[TIMES, np.inf + np.array(ages)], np.r_[np.ones(40), running])


@pytest.mark.parametrize(("running", "ages"), [([1e6], [4.0]), ([4e8, 6e8], [2.05, 4.5])])
def test_very_many_running_units_cost_one_row(running, ages):
    sample = field(running, ages)
    fit, exposure = jc.fit(sample, "exponential"), sample.lower @ sample.count
    # So rare a failure is a Poisson event with a gamma rate, and their number is negative binomial.
    ahead = (10 - np.array(ages)) @ running
    expected = stats.nbinom(40, exposure / (exposure + ahead))
    found = fit.predict_failures(10)
    assert found.value == pytest.approx(expected.mean(), rel=1e-3)
    assert found[1:] == pytest.approx(expected.ppf([0.025, 0.975]), rel=0.07)
    # The refits' rates are the fit's times 40/gamma(40) if the test ends at a failure, and else times Poisson(40)/40.
    shares = (np.arange(1000) + 0.5) / 1000
    ratios = 40 / stats.gamma(40).ppf(shares) if ages == [4.0] else stats.poisson(40).ppf(shares) / 40
    assert np.exp(-fit.predict_lifetime().high * 40 / exposure / ratios).mean() == pytest.approx(0.025, rel=0.04)
    # Evenly spaced failures suit the exponential as long as the units at risk stay the same.
    assert (fit.goodness(resamples=99).ks.p_value > 0.5) == (len(ages) == 1)


def summaries(batch):
    count, failed = batch.count, batch.upper < np.inf
    last = np.where(count > 0, batch.lower, 0).max(1)
    return (count * failed).sum(1), (count * batch.lower).sum(1), (count * failed * batch.lower).sum(1), last


@pytest.mark.parametrize(
    "design",
    [
        D.UnifiedHybrid(24, 0.12, least_failures=17, least_time=0.09),
        D.AdaptiveProgressive("even", 0.1, failures=20),
        D.ProgressiveInterval([0.3, 1, 2], shares=0.3),
        None,
    ],
    ids=str,
)
def test_counted_rows_have_the_distribution_of_single_units(design, monkeypatch):
    # The running units of the last case leave at two times, and some failures come after both.
    times = np.r_[np.linspace(0.01, 0.1, 12), 0.5, 0.9]
    sample = jc.Sample(np.r_[times, 0.05, 0.11], np.r_[times, np.inf, np.inf], np.r_[np.ones(14), 1500, 586])
    if design is not None:
        sample = jc.simulate("weibull", {"shape": 2, "scale": 1}, design, 2100)
    fit = jc.fit(sample)

    def draw():
        refits = fit._refits(1500, 0, design or apparent_design(fit._batch))
        return refits.draw(np.zeros(1500, int), np.arange(1500)).sample

    few = draw()
    monkeypatch.setattr(counted, "_UNITS", 10**9)
    many = draw()
    assert few.n <= 256 and many.n == 2100 and (few.units == 2100).all()
    require_possible(few, design or D.RandomRight(1, "exponential"))
    for a, b in zip(summaries(few), summaries(many), strict=True):
        assert stats.ks_2samp(a.round(9), b.round(9)).pvalue > 1e-3


@pytest.mark.parametrize("intervals", [False, True])
def test_the_statistics_of_counts_are_those_of_repeated_rows(intervals):
    lower, count = np.array([3.0, 1, 2, 2, 5, 9, 4]), np.array([2, 3, 1, 4, 2, 0, 1])
    upper = np.where([1, 1, 0, 1, 0, 1, 1], lower + intervals, np.inf)
    fit = jc.fit(jc.Sample(lower, upper, count))
    repeated = jc.Sample(lower.repeat(count)[None], upper.repeat(count)[None])
    found = (statistics(fit._model, batch, fit._u[None], intervals) for batch in (fit._batch, repeated))
    np.testing.assert_allclose(*found, rtol=1e-12)


@given(st.lists(st.lists(st.integers(0, 9), max_size=20), min_size=1, max_size=5).filter(any))
def test_pooled_quantiles_are_those_of_all_the_values(parts):
    shares, everything = np.array([0.5, 0.025, 0.975]), np.sort(np.hstack(parts))
    found, size = prediction.pooled_quantiles(lambda i: np.array(parts[i], float), range(len(parts)), shares)
    assert size == len(everything) and found.tolist() == everything[(shares * size).astype(int)].tolist()


def test_predictions_do_not_depend_on_how_much_is_held(monkeypatch):
    sample = field(np.arange(1, 21), np.linspace(1, 5, 20))
    fit, post = jc.fit(sample, "exponential"), jc.posterior(sample, "exponential")

    def predictions():
        return [*fit.predict_lifetime(given=1), *fit.predict_failures(8), *post.predict_failures(8)]

    whole = predictions()
    monkeypatch.setattr(prediction, "_HELD", 7000)
    monkeypatch.setattr("jaxcensor.analysis.simulated.refits._HELD_ROWS", 100_000)
    assert predictions() == pytest.approx(whole, rel=1e-12)


def test_memory_does_not_grow_with_the_refits_times_the_lifetimes():
    fit = jc.fit(jc.Sample(TIMES[:8], TIMES[:8]), "exponential")
    tracemalloc.start()
    try:
        found = fit.predict_lifetime(0.999, resamples=4000)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    # One copy of the 16 million hazards would take 128 MB.
    assert peak < 120e6
    assert found.high == pytest.approx(TIMES[:8].mean() * stats.f(2, 16).ppf(0.9995), rel=0.05)


def test_many_points_are_predicted_as_few_are():
    x = np.linspace(-1, 1, 5000)
    fit = jc.fit(jc.Sample(TIMES, TIMES, covariates={"x": np.cos(TIMES)}), "exponential", formula="x")
    scale = np.exp(fit.params["Intercept"] + fit.params["x"] * x)
    found = fit.mean(up_to=1, covariates={"x": x})
    np.testing.assert_allclose(found.value, -scale * np.expm1(-1 / scale), rtol=1e-7)
    np.testing.assert_allclose(np.array(found)[:, -3:], fit.mean(up_to=1, covariates={"x": x[-3:]}), rtol=1e-10)
