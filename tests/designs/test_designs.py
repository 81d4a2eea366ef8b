import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import jaxcensor as jc
from jaxcensor import engine
from jaxcensor.families import resolve
from jaxcensor.lifetime import sampling
from jaxcensor.lifetime.model import LifetimeModel
from jaxcensor.numerics import streams

D = jc.designs
TRUTH = {"shape": 1.5, "scale": 2.0}
LAW = stats.weibull_min(1.5, scale=2.0)
N, R = 10, 4000


def batch(design, **options):
    return jc.simulate("weibull", TRUTH, design, N, **{"replications": R, **options})


def assert_mean(values, expected):
    """Within four Monte Carlo errors, the replications being independent."""
    means = np.reshape(values, (R, -1)).mean(1)
    assert abs(means.mean() - expected) < 4 * means.std() / np.sqrt(R)


def integral(f, end=np.inf):
    return integrate.quad(f, 0, end)[0]


def test_keys_are_those_of_jax():
    words = streams.root(3)
    with jax.enable_x64(True):
        ours = streams.key_at(jnp.asarray(words), jnp.int64(77))
        theirs = jax.random.fold_in(jax.random.wrap_key_data(words, impl="threefry2x32"), 77)
    np.testing.assert_array_equal(jax.random.key_data(ours), jax.random.key_data(theirs))


def test_complete_lifetimes_follow_the_family_and_are_independent():
    t = batch(D.Complete()).lower
    assert stats.kstest(t.ravel(), LAW.cdf).pvalue > 1e-3
    assert abs(np.corrcoef(t[:, :-1].ravel(), t[:, 1:].ravel())[0, 1]) < 4 / np.sqrt(t.size)
    assert abs(np.corrcoef(t[:-1].ravel(), t[1:].ravel())[0, 1]) < 4 / np.sqrt(t.size)
    np.testing.assert_array_equal(batch(D.Complete(), replications=100).lower, t[:100])
    assert not np.isin(batch(D.Complete(), seed=1).lower, t).any()


def test_type_1_and_grouped_censor_the_same_lifetimes():
    t, stopped, grouped = batch(D.Complete()).lower, batch(D.TypeI(2.5)), batch(D.Grouped([1, 1.5, 3]))
    np.testing.assert_array_equal(stopped.lower, np.minimum(t, 2.5))
    np.testing.assert_array_equal(stopped.upper, np.where(t > 2.5, np.inf, t))
    edges = np.array([0, 1, 1.5, 3, np.inf])
    np.testing.assert_array_equal(grouped.lower, edges[np.searchsorted(edges, t) - 1])
    np.testing.assert_array_equal(grouped.upper, edges[np.searchsorted(edges, t)])


@pytest.mark.core
@pytest.mark.parametrize("failures", [7, 0.7, 0.61])
def test_type_2_stops_at_an_order_statistic(failures):
    sample = batch(D.TypeII(failures))
    assert (sample.kinds()["exact"] == 7).all()
    assert (sample.lower[:, 7:] == sample.lower[:, 6:7]).all()
    assert stats.kstest(LAW.cdf(sample.lower[:, 6]), stats.beta(7, 4).cdf).pvalue > 1e-3


def test_progressive_withdraws_units_at_each_failure():
    sample = batch(D.Progressive([2, 0, 1, 0]))
    exact = sample.lower == sample.upper
    assert (exact == [1, 0, 0, 1, 1, 0, 1, 0, 0, 0]).all()
    assert_mean(-LAW.logsf(sample.lower[:, -1]), 1 / 10 + 1 / 7 + 1 / 6 + 1 / 4)
    # The total time on test, in cumulative hazard, is gamma with one unit of shape for each failure.
    assert stats.kstest(-LAW.logsf(sample.lower).sum(1), stats.gamma(4).cdf).pvalue > 1e-3


@pytest.mark.parametrize(("stop", "pick"), [("first", np.minimum), ("last", np.maximum)])
def test_hybrid_stops_at_the_failure_or_the_time(stop, pick):
    seen = batch(D.Hybrid(6, 2.0, stop)).kinds()["exact"]
    assert_mean(seen, stats.binom.pmf(np.arange(11), N, LAW.cdf(2.0)) @ pick(np.arange(11), 6))


@pytest.mark.core
def test_middle_censoring_hides_a_lifetime_inside_its_interval():
    sample, t = batch(D.Middle(0.5, 0.75)), batch(D.Complete()).lower
    assert ((sample.lower <= t) & (t <= sample.upper)).all()
    assert_mean(
        sample.lower < sample.upper, integral(lambda x: LAW.pdf(x) * 2 * (np.exp(-0.5 * x) - np.exp(-0.75 * x)))
    )


def test_current_status_is_one_inspection():
    sample = batch(D.CurrentStatus(3.0, "exponential"))
    failed = sample.upper < np.inf
    assert (sample.lower[failed] == 0).all()
    assert stats.kstest(np.where(failed, sample.upper, sample.lower).ravel(), stats.expon(scale=3).cdf).pvalue > 1e-3
    assert_mean(failed, integral(lambda x: LAW.cdf(x) * np.exp(-x / 3) / 3))


def test_visits_bracket_the_lifetime():
    sample, t = batch(D.Visits(2, 1.5)), batch(D.Complete()).lower
    assert ((sample.lower < t) & (t <= sample.upper)).all()
    assert_mean(sample.lower == 0, integral(LAW.cdf, 1.5) / 1.5)
    assert_mean(sample.upper == np.inf, integral(lambda x: LAW.sf(x) * stats.triang(0.5, scale=3).pdf(x), 3))


def leaving(key, t, end):
    left = end * jax.random.uniform(key, t.shape)
    return jc.Sample.right_censored(jnp.minimum(t, left), t <= left)


@pytest.mark.parametrize(
    ("design", "kind"),
    [
        (D.RandomRight.calibrated(0.3), "right"),
        (D.RandomRight.calibrated(0.3, distribution="exponential"), "right"),
        (D.TypeI.calibrated(0.3), "right"),
        (D.Hybrid.calibrated(0.3, failures=8), "right"),
        (D.Middle.calibrated(0.3, start_rate=0.5), "interval"),
        (D.Visits.calibrated(0.3, visits=2), "right"),
        (D.CurrentStatus.calibrated(0.3, distribution="exponential"), "right"),
        (D.Grouped.calibrated(0.3, times=[1, 2, 3]), "right"),
        (D.Custom.calibrated(0.3, leaving, vary="end", end=1.0), "right"),
    ],
    ids=repr,
)
def test_calibration_meets_its_target(design, kind):
    assert_mean(batch(design).kinds()[kind] / N, 0.3)


@pytest.mark.parametrize(
    ("params", "words"),
    [
        ({"shape": 1}, "needs a value for scale"),
        ({"shape": -1, "scale": 1}, "shape must lie in"),
        ({"shap": 1, "scale": 1}, "Did you mean 'shape'"),
        ({"shape": [1, 2], "scale": 1}, "must be one number"),
    ],
)
def test_solving_refuses_parameters_that_are_not_the_familys(params, words):
    with pytest.raises(ValueError, match=words):
        D.TypeI.calibrated(0.3).solve("weibull", params, N)


def test_a_users_design_is_solved_by_simulation():
    design = D.Custom.calibrated(0.3, lambda key, t, end: (t.clip(max=end), t / (t < end)), vary="end", end=1.0)
    assert design.solve("exponential", {"scale": 2}, N).values["end"] == pytest.approx(-2 * np.log(0.3), rel=0.01)


def test_calibration_is_exact_and_refuses_what_cannot_be_reached():
    end = D.RandomRight.calibrated(0.4).solve("weibull", TRUTH, N).scale
    assert integral(LAW.sf, end) / end == pytest.approx(0.4, abs=1e-6)
    assert (batch(D.TypeII.calibrated(0.3)).kinds()["right"] == 3).all()
    with pytest.raises(ValueError, match=r"No value of width_rate.*runs from"):
        batch(D.Middle.calibrated(0.9, start_rate=0.5))


def padded_draw(index, words, u, design, n, size):
    source = sampling.Mechanism(words, LifetimeModel(resolve("weibull")), u, design, n)
    return sampling.draw(index, None, source, size=size, pad=True).sample


@pytest.mark.parametrize("design", [D.Middle(0.5, 0.75), D.Hybrid(0.6, 2.0), D.Progressive([2, 0, 1, 0])], ids=repr)
def test_padding_leaves_the_data_as_they_are(design):
    shared = (streams.root(0), np.log([1.5, 2.0]), design, N)
    padded, exact = engine.run(padded_draw, (np.arange(R),), shared, {"size": 37}, cells=37), batch(design)
    np.testing.assert_array_equal(padded.lower[:, :N], exact.lower)
    np.testing.assert_array_equal(padded.upper[:, :N], exact.upper)
    assert (padded.count == (np.arange(37) < N)).all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: D.Middle(0, 1), "start_rate must be a finite number above 0"),
        (lambda: D.TypeII(2.5), "whole number"),
        (lambda: D.RandomRight(1, "unifrom"), "Did you mean 'uniform'"),
        (lambda: D.Grouped([2, 1]), "must increase"),
        (lambda: D.Progressive([]), "list of numbers"),
        (lambda: D.Complete.calibrated(0.3), "no constant"),
        (lambda: D.TypeI.calibrated(40), "below 1"),
        (lambda: D.TypeI.calibrated(0.4, time=1), "only one of the two"),
        (lambda: batch(D.TypeII(11)), "more failures than n = 10"),
        (lambda: batch(D.Progressive([5, 5])), "at least 12 units"),
        (lambda: batch(D.Complete(), replications=0), "replications must be"),
        (lambda: batch(D.Complete(), replications=10**9), "above the limit"),
        (lambda: jc.simulate("weibull", {"shape": 1}, D.Complete(), 5), "needs a value for scale"),
        (lambda: jc.simulate("weibull", {"shape": 1e-4, "scale": 1}, D.Complete(), N, R), "no valid sample"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
