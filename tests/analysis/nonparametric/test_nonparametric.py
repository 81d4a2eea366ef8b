import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import jaxcensor as jc
from jaxcensor.analysis.nonparametric.curves import nonparametric

INF = np.inf


def mixed(seed, n, exact=0.2, late=0.0):
    """Two inspections a unit, some exact times, ties, counts and perhaps late entry."""
    rng = np.random.default_rng(seed)
    t, a, gap = (np.round(x, 1 if n < 100 else 6) + 0.125 for x in rng.exponential(size=(3, n)))
    b = a + gap
    seen = rng.random(n) < exact
    lower = np.select([seen, t <= a, t <= b], [t, 0, a], b)
    upper = np.select([seen, t <= a, t <= b], [t, a, b], INF)
    # Entries stay early, where many are at risk, so that the curve is identified.
    entry = np.minimum(lower, 1) * rng.random(n) * (rng.random(n) < late)
    return jc.Sample(lower, upper, rng.integers(1, 5, n), entry)


def holds(sample, points):
    lower, upper = sample.lower[:, None], sample.upper[:, None]
    return np.where(lower == upper, points == upper, (lower < points) & (points <= upper))


def directional_derivatives(sample, curve):
    """The slope of the log-likelihood towards a point mass, at and between all the times in the data."""
    times = np.unique(np.concatenate([sample.lower, sample.upper, sample.entry]))
    points = np.concatenate([times[1:], (times[1:] + times[:-1]) / 2])
    inside = holds(sample, curve.upper) @ curve.mass
    alive = (curve.upper > sample.entry[:, None]) @ curve.mass

    def slope(at):
        return (sample.count / inside) @ holds(sample, at) - (sample.count / alive) @ (at > sample.entry[:, None])

    return slope(points) / sample.units, slope(curve.upper) / sample.units


def assert_optimal(sample, curve):
    anywhere, on_support = directional_derivatives(sample, curve)
    assert curve.converged and (curve.mass > 0).all()
    assert curve.mass.sum() == pytest.approx(1, abs=1e-12)
    assert anywhere.max() < 1e-7
    np.testing.assert_allclose(on_support, 0, atol=1e-7)


@given(st.integers(0, 10**6), st.integers(1, 60), st.sampled_from([0, 0.3, 1]))
def test_turnbull_meets_the_kuhn_tucker_conditions(seed, n, exact):
    sample = mixed(seed, n, exact)
    assert_optimal(sample, jc.turnbull(sample))


@pytest.mark.parametrize("seed", range(4))
def test_turnbull_meets_them_with_late_entry(seed):
    sample = mixed(seed, 400, late=0.6)
    assert_optimal(sample, jc.turnbull(sample))


@pytest.mark.core
def test_turnbull_agrees_with_a_general_optimiser_on_cosmesis():
    sample = jc.datasets.cosmesis()
    points = np.unique(sample.upper)
    inside = holds(sample, points)
    best = optimize.minimize(
        lambda p: (p.sum() - np.log(inside @ p).mean(), 1 - (1 / (inside @ p)) @ inside / sample.n),
        np.full(len(points), 1 / len(points)),
        jac=True,
        bounds=[(1e-12, 1)] * len(points),
        options={"ftol": 0, "gtol": 1e-10},
    )
    np.testing.assert_allclose(jc.turnbull(sample).survival(points), 1 - np.cumsum(best.x), atol=1e-6)


def test_turnbull_on_many_current_status_rows_is_isotonic_regression():
    rng = np.random.default_rng(1)
    time = np.sort(rng.exponential(size=30_000))
    failed = rng.weibull(1.5, len(time)) < time
    curve = jc.turnbull(jc.Sample.current_status(time, failed))
    np.testing.assert_allclose(1 - curve.survival(time), optimize.isotonic_regression(failed).x, atol=1e-8)


@given(st.integers(0, 10**6), st.integers(1, 50), st.booleans())
def test_both_curves_are_the_product_limit_on_right_censored_rows(seed, n, late):
    rng = np.random.default_rng(seed)
    time, event, count = rng.integers(1, 12, n), rng.random(n) < 0.6, rng.integers(1, 4, n)
    entry = rng.integers(0, time) * late
    sample = jc.Sample.right_censored(time, event, count, entry)
    grid = np.arange(13)
    at_risk = np.array([count[(entry < t) & (t <= time)].sum() for t in grid])
    failures = np.array([count[event & (time == t)].sum() for t in grid])
    expected = np.cumprod(1 - failures / np.maximum(at_risk, 1))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore" if late else "error", jc.ApproximationWarning)
        for curve in (jc.kaplan_meier(sample), jc.turnbull(sample)):
            np.testing.assert_allclose(curve.survival(grid), expected, atol=1e-12)


@pytest.mark.core
@pytest.mark.parametrize("name", ["leukaemia", "cervical"])
@pytest.mark.filterwarnings("ignore:The confidence interval is undefined")
def test_kaplan_meier_and_its_band_equal_scipy(name):
    sample = getattr(jc.datasets, name)()
    sf = stats.ecdf(stats.CensoredData.right_censored(sample.lower, np.isinf(sample.upper))).sf
    limits = sf.confidence_interval(0.9, method="log-log")
    curve = jc.kaplan_meier(sample, level=0.9)
    np.testing.assert_allclose(curve.survival(sf.quantiles), sf.probabilities, atol=1e-14)
    np.testing.assert_allclose(jc.turnbull(sample).survival(sf.quantiles), sf.probabilities, atol=1e-12)
    np.testing.assert_allclose(curve.band(sf.quantiles), [limits.low.probabilities, limits.high.probabilities])


def test_counts_equal_repeated_rows_in_any_order_and_unit():
    sample = mixed(3, 50)
    rows = np.random.default_rng(0).permutation(np.repeat(np.arange(50), sample.count.astype(int)))
    one, other = (
        jc.turnbull(sample),
        jc.turnbull(jc.Sample(sample.lower[rows] / 2**30, sample.upper[rows] / 2**30)),
    )
    np.testing.assert_allclose(other.survival(one.upper / 2**30), one.after, atol=1e-8)


def test_single_units_keep_their_mass_beside_billions():
    rng = np.random.default_rng(0)
    t, count = rng.weibull(2, 30), np.where(np.arange(30) < 3, 1e9, 1)
    cutoff = t + rng.uniform(0.5, 3, 30)
    backwards = jc.kaplan_meier(jc.Sample(9 - t, 9 - t, count, entry=9 - cutoff))
    np.testing.assert_allclose(jc.turnbull(jc.Sample(t, t, count, cutoff=cutoff)).mass, backwards.mass[::-1], rtol=1e-6)

    failed, count = rng.weibull(1.5, 30) < np.sort(t), rng.permutation(count)
    curve = jc.turnbull(jc.Sample.current_status(np.sort(t), failed, count))
    expected = optimize.isotonic_regression(failed, weights=count).x
    assert curve.converged and 1 - curve.survival(np.sort(t)) == pytest.approx(expected, rel=1e-6)


def test_an_interval_is_open_on_the_left_and_rows_without_units_do_not_count():
    curve = jc.turnbull(jc.Sample([0, 2, 2, 1, 7], [2, 2, 5, 3, 9], [1, 1, 2, 0, 0]))
    np.testing.assert_allclose([curve.lower, curve.upper, curve.mass], [[2, 2], [2, 5], [0.5, 0.5]])
    np.testing.assert_allclose(curve.survival([0, 2, 4, 5, np.nan]), [1, 0.5, 0.5, 0, np.nan])


@pytest.mark.parametrize("estimate", [jc.kaplan_meier, jc.turnbull])
def test_edges_of_both_estimators(estimate):
    running = estimate(jc.Sample([3, 4], [INF, INF]))
    assert (running.lower[0], running.upper[0], running.survival(10)) == (4, INF, 1)
    assert estimate(jc.Sample([2, 3], [2, INF], entry=[2, 0])).survival(2) == pytest.approx(0.5)
    with pytest.warns(jc.ApproximationWarning, match="falls to 0 at 1"):
        estimate(jc.Sample([1, 5, 6], [1, 5, 6], entry=[0, 2, 2]))
    with pytest.warns(jc.ApproximationWarning, match="no failures from 1 to 2"):
        estimate(jc.Sample([1, 5, 6], [INF, 5, 6], entry=[0, 2, 2]))
    with pytest.raises(jc.DataError, match="not a batch"):
        estimate(jc.Sample([[1, 2]], [[1, 2]]))


def test_kaplan_meier_refuses_intervals_and_the_chooser_turns_to_turnbull():
    sample = jc.Sample([1, 2, 3], [1, INF, 4])
    with pytest.raises(jc.DataError, match=r"row 3 .*jc\.turnbull"):
        jc.kaplan_meier(sample)
    assert [nonparametric(s).method for s in (sample, sample[:2])] == ["Turnbull", "Kaplan-Meier"]


def test_stopping_early_is_told():
    with pytest.warns(jc.ApproximationWarning, match="not converged"):
        curve = jc.turnbull(jc.datasets.cosmesis(), max_steps=1)
    assert "NOT CONVERGED" in repr(curve)


def test_a_long_curve_prints_short():
    curve = jc.kaplan_meier(jc.Sample(np.arange(1, 101), np.arange(1, 101)))
    assert "80 more" in repr(curve) and "95% low" in repr(curve)
    assert len(curve.summary().splitlines()) == len(repr(curve).splitlines()) + 79
