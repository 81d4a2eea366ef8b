import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxcensor as jc
from tests.estimators.oracle import profile_at_point, profile_at_shape, wide
from tests.support import data, reference

INF = np.inf
DROP = stats.chi2.ppf(0.95, 1) / 2


@pytest.mark.core
@pytest.mark.parametrize("name", ["cosmesis", "leukaemia", "cervical"])
def test_reference_profile_intervals(name):
    ends = jc.fit(wide(data(name))).interval(method="profile")
    for parameter, expected in reference("mle")[name]["weibull"]["profile95"].items():
        assert ends[parameter] == pytest.approx(expected, rel=1e-5)


@given(st.integers(0, 2**32), st.integers(4, 30), st.floats(0.4, 6))
def test_each_profile_end_is_where_the_likelihood_has_fallen_enough(seed, n, shape):
    rng = np.random.default_rng(seed)
    t, running = rng.weibull(shape, n), (rng.random(n) < 0.4) & (np.arange(n) > 2)
    sample = wide(jc.Sample(t, np.where(running, INF, t)))
    fit = jc.fit(sample)
    ends = fit.interval(method="profile")
    heights = [profile_at_shape(sample, k) for k in ends["shape"]]
    heights += [profile_at_point(sample, np.log(s), 0) for s in ends["scale"]]
    np.testing.assert_allclose(fit.loglik - np.array(heights), DROP, atol=1e-5)


def test_profile_bounds_of_survival_and_the_b10_life():
    sample = data("cosmesis")
    fit = jc.fit(sample)
    _, *survival = fit.survival(20, method="profile")
    _, low, high = fit.quantile(0.1, method="profile", side="lower")
    for end in survival:
        assert fit.loglik - profile_at_point(sample, np.log(20), np.log(-np.log(end))) == pytest.approx(DROP, abs=1e-6)
    drop = fit.loglik - profile_at_point(sample, np.log(low), np.log(-np.log(0.9)))
    assert (drop, high) == (pytest.approx(stats.norm.ppf(0.95) ** 2 / 2, abs=1e-6), INF)


def test_an_end_that_does_not_exist_is_the_edge_of_the_range():
    sample = wide(jc.Sample.current_status([1, 2, 3, 4, 5, 6], [0, 0, 1, 0, 1, 1]))
    fit = jc.fit(sample)
    assert fit.loglik - profile_at_shape(sample, 1e-6) < DROP
    ends = fit.interval(method="profile")
    assert (ends["shape"][0], ends["scale"][1]) == (0, INF)
    assert fit.loglik - profile_at_point(sample, np.log(ends["scale"][0]), 0) == pytest.approx(DROP, abs=1e-6)
    assert fit.loglik - profile_at_shape(sample, ends["shape"][1]) == pytest.approx(DROP, abs=1e-6)


def test_profile_coverage_agrees_with_an_independent_simulation():
    for row in (row for row in reference("simulation")["mle"] if row["n"] <= 30):
        design = jc.designs.Middle(row["start_rate"], row["width_rate"])
        batch = jc.simulate("weibull_rate", {"shape": 1.5, "rate": 1}, design, row["n"], 6000)
        low, high = jc.fit(batch, "weibull_rate").interval(method="profile")["shape"]
        covered, p = np.mean((low <= 1.5) & (high >= 1.5)), row["cover_profile"]
        assert abs(covered - p) < 3.5 * np.sqrt(p * (1 - p) * (1 / 6000 + 1e-5))


def test_is_the_exponential_enough():
    sample, expected = data("cosmesis"), reference("mle")["cosmesis"]
    weibull, exponential = jc.fit(sample), jc.fit(sample, "exponential")
    statistic = 2 * (expected["weibull"]["loglik"] - expected["exponential"]["loglik"])
    test = jc.likelihood_ratio(exponential, weibull)
    assert (test.statistic, test.df, test.p_value) == pytest.approx((statistic, 1, stats.chi2.sf(statistic, 1)))
    with pytest.raises(ValueError, match="not nested"):
        jc.likelihood_ratio(exponential, jc.fit(sample, "lognormal"))
    with pytest.raises(ValueError, match="different samples"):
        jc.likelihood_ratio(exponential, jc.fit(wide(data("leukaemia"))))


# The exponential MLE of complete data is their mean, whose bootstrap SciPy has.
TIMES = np.random.default_rng(3).exponential(2, 16)


@pytest.mark.core
@pytest.mark.parametrize(("method", "theirs"), [("bootstrap", "percentile"), ("bca", "BCa")])
def test_bootstrap_intervals_agree_with_scipy(method, theirs):
    expected = stats.bootstrap([TIMES], np.mean, n_resamples=200_000, method=theirs, rng=0)
    fit = jc.fit(jc.Sample(TIMES, TIMES), "exponential")
    assert fit.interval(method=method, resamples=50_000)["scale"] == pytest.approx(
        expected.confidence_interval, rel=0.012
    )
    assert fit.bootstrap(50_000).stderr["scale"] == pytest.approx(TIMES.std() / 4, rel=0.012)


def test_the_parametric_bootstrap_has_the_gamma_distribution():
    fit = jc.fit(jc.Sample(TIMES, TIMES), "exponential")
    scale = fit.bootstrap(5000, design=jc.designs.Complete()).params["scale"]
    assert stats.kstest(scale, stats.gamma(16, scale=TIMES.mean() / 16).cdf).pvalue > 0.001


@pytest.mark.parametrize("running", [14, 1400])
def test_counts_are_resampled_as_units_and_failures_are_counted(running):
    fit = jc.fit(jc.Sample([1, 5], [1, INF], [2, running]), "exponential")
    with pytest.warns(jc.ApproximationWarning, match="resamples have no estimate"):
        ends = fit.interval(method="bootstrap", resamples=4000)
    assert stats.binomtest(ends.failed, 4000, (running / (running + 2)) ** (running + 2)).pvalue > 0.001
    assert fit.bootstrap(4000).failures == {"all_right_censored": ends.failed}


def test_each_sample_of_a_batch_gets_its_own_bootstrap():
    times = np.stack([TIMES, 10 * TIMES])
    low, high = jc.fit(jc.Sample(times, times), "exponential").interval(method="bca", resamples=5000)["scale"]
    expected = stats.bootstrap([TIMES], np.mean, n_resamples=100_000, rng=0).confidence_interval
    np.testing.assert_allclose([low, high], np.outer(expected, [1, 10]), rtol=0.04)
