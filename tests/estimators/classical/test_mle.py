import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import jaxcensor as jc
from jaxcensor import engine
from tests.support import data, reference

INF = np.inf
FAMILIES = ("exponential", "weibull", "weibull_rate", "lognormal", "loglogistic")
CASES = [(name, family) for name, fits in reference("mle").items() for family in fits if family in FAMILIES]


@jc.family(shape=jc.positive, scale=jc.positive)
def own_weibull(t, shape, scale):
    return -((t / scale) ** shape)


def in_unit(sample, factor):
    entry = sample.entry * factor if sample.truncated else None
    return jc.Sample(sample.lower * factor, sample.upper * factor, sample.count, entry)


def assert_matches(fit, expected):
    assert fit.params == pytest.approx(expected["params"], rel=1e-6, abs=0)
    assert fit.stderr == pytest.approx(expected["stderr"], rel=1e-5, abs=0)
    assert fit.loglik == pytest.approx(expected["loglik"], abs=1e-7)
    scale = np.outer(*[list(expected["stderr"].values())] * 2)
    np.testing.assert_allclose(fit.cov / scale, expected["cov"] / scale, atol=1e-5)


@pytest.mark.parametrize(("name", "family"), CASES)
def test_reference_fits(name, family):
    assert_matches(jc.fit(data(name), family), reference("mle")[name][family])


@pytest.mark.parametrize("name", [name for name, family in CASES if family == "weibull" and name != "channing"])
def test_a_users_family_finds_its_own_start(name):
    assert_matches(jc.fit(data(name), own_weibull), reference("mle")[name]["weibull"])


@pytest.mark.parametrize("factor", [1e-9, 1e9])
@pytest.mark.parametrize(("name", "family"), CASES)
def test_the_time_unit_does_not_matter(name, family, factor):
    sample = data(name)
    expected = dict(reference("mle")[name][family]["params"])
    if "scale" in expected:
        expected["scale"] *= factor
    elif "rate" in expected:
        expected["rate"] /= factor ** expected["shape"]
    else:
        expected["meanlog"] += np.log(factor)
    assert jc.fit(in_unit(sample, factor), family).params == pytest.approx(expected, rel=1e-6, abs=0)


@pytest.mark.parametrize("family", ["weibull", "lognormal"])
def test_the_path_of_large_batches_survives_hard_data(family, monkeypatch):
    usual = engine.Workload.of
    monkeypatch.setattr(engine.Workload, "of", lambda *given: usual(*given).executed(precision="mixed"))
    for name in ("hard_decades", "hard_few_failures", "hard_from_zero", "hard_narrow", "hard_outlier", "hard_tight"):
        assert_matches(jc.fit(data(name), family), reference("mle")[name][family])


@pytest.mark.parametrize("formula", [None, "x"])
def test_many_rows_are_summed_in_blocks_without_loss(formula):
    t, x = np.random.default_rng(0).exponential(size=40_001), np.arange(40_001) % 2
    fit = jc.fit(jc.Sample(t, t, covariates={"x": x}), "exponential", formula=formula)
    if formula is None:
        assert (fit.params["scale"], fit.stderr["scale"]) == pytest.approx((t.mean(), t.mean() / len(t) ** 0.5))
    else:
        assert fit.params["x"] == pytest.approx(np.log(t[1::2].mean() / t[::2].mean()))
        assert fit.stderr["x"] == pytest.approx((1 / 20_000 + 1 / 20_001) ** 0.5)


def test_a_rate_that_floating_point_cannot_hold_is_refused():
    with pytest.raises(jc.EstimationError, match="floating point"):
        jc.fit(data("hard_tight"), "weibull_rate")


def test_a_fixed_shape_has_the_closed_form_scale():
    sample = jc.datasets.leukaemia()
    failures = (sample.upper < INF).sum()
    fit = jc.fit(sample, fixed={"shape": 1.7})
    scale = ((sample.lower**1.7).sum() / failures) ** (1 / 1.7)
    assert fit.params == pytest.approx({"shape": 1.7, "scale": scale}, rel=1e-10)
    assert fit.stderr == pytest.approx({"shape": 0, "scale": scale / 1.7 / np.sqrt(failures)}, rel=1e-7)
    assert fit.aic == pytest.approx(2 - 2 * fit.loglik)
    assert fit.bic == pytest.approx(np.log(30) - 2 * fit.loglik)


@pytest.mark.parametrize("start", [{"shape": 300.0}, {"shape": 1e-3, "scale": 1e12}, {"shape": 40.0, "scale": 1e-9}])
def test_a_terrible_start_does_no_harm(start):
    assert_matches(jc.fit(jc.datasets.cosmesis(), start=start), reference("mle")["cosmesis"]["weibull"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "weibul"}, "Did you mean 'weibull'"),
        ({"fixed": {"shap": 1}}, "Did you mean 'shape'"),
        ({"fixed": {"shape": -1}}, "shape must lie in"),
        ({"fixed": {"shape": 1, "scale": 2}}, "nothing to estimate"),
        ({"start": {"scale": np.nan}}, "scale must lie in"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        jc.fit(jc.datasets.cosmesis(), **options)


NO_ESTIMATE = {
    "all running": ([1, 2, 3, 4], [INF] * 4, "all_right_censored"),
    "all failed before": ([0, 0, 0, 0], [1, 2, 3, 4], "all_left_censored"),
    "one row": ([2], [5], "common_time"),
    "one exact row": ([2], [2], "common_time"),
    "identical times": ([3, 3, 3, 3], [3, 3, 3, 3], "common_time"),
    "overlap": ([1, 2, 0, 3], [5, 6, 4, INF], "common_time"),
    "shared edge": ([1, 1, 2, 2], [2, 2, 3, 3], "common_time"),
    "only failure is last": ([1, 2, 3, 4], [INF, INF, INF, 4], "common_time"),
    "one inspection time": ([0, 0, 2, 2], [2, 2, INF, INF], "common_time"),
    "failures earlier": ([0, 0, 2, 4], [1, 3, INF, INF], "no_trend"),
    "no trend at all": ([0, 1, 0, 3], [1, INF, 3, INF], "no_trend"),
}


@pytest.mark.parametrize("family", ["weibull", "lognormal", "loglogistic", own_weibull])
@pytest.mark.parametrize("case", NO_ESTIMATE)
def test_no_finite_estimate_is_an_error_with_a_way_out(case, family):
    lower, upper, status = NO_ESTIMATE[case]
    with pytest.raises(jc.EstimationError, match="prior") as caught:
        jc.fit(jc.Sample(lower, upper), family)
    assert caught.value.status == status


def test_one_free_parameter_needs_no_spread():
    sample = jc.Sample([1, 2, 3, 4], [INF, INF, INF, 4])
    assert jc.fit(sample, "exponential").params["scale"] == pytest.approx(10)
    assert jc.fit(sample, fixed={"shape": 2}).params["scale"] == pytest.approx(np.sqrt(30))
    with pytest.raises(jc.EstimationError, match="still running"):
        jc.fit(jc.Sample([1, 2], [INF, INF]), fixed={"shape": 2})


def test_hopeless_samples_neither_change_nor_stall_their_neighbours():
    bad = [case for case in NO_ESTIMATE.values() if len(case[0]) == 4]
    good = jc.Sample([1, 2, 3, 5], [1, 2.5, 3, INF])
    lower = [row for case in bad for row in (case[0], good.lower)]
    upper = [row for case in bad for row in (case[1], good.upper)]
    fit, alone = jc.fit(jc.Sample(lower, upper)), jc.fit(good)
    assert list(fit.status[::2]) == [case[2] for case in bad]
    assert np.isnan(fit.params["shape"][::2]).all() and np.isnan(fit.survival(1.0).low[::2]).all()
    assert (fit.steps[::2] == 0).all() and fit.converged[1::2].all()
    np.testing.assert_allclose(fit.params["shape"][1::2], alone.params["shape"], rtol=1e-12)
    assert "2 no_trend" in fit.summary()


def has_maximum(sample):
    """For middle censoring, which leaves no row open at either end."""
    return sample.lower.max(axis=1) > sample.upper.min(axis=1)


@pytest.mark.parametrize("n", [20, 30, 50, 100])
@pytest.mark.parametrize("rates", [(0.5, 0.75), (1.25, 0.75), (1.5, 0.25)])
def test_every_middle_censored_sample_with_a_maximum_converges(rates, n):
    rng = np.random.default_rng([n, int(100 * rates[0])])
    t = rng.weibull(1.5, (100_000, n))
    start = rng.exponential(1 / rates[0], t.shape)
    end = start + rng.exponential(1 / rates[1], t.shape)
    hidden = (start <= t) & (t <= end)
    sample = jc.Sample(np.where(hidden, start, t), np.where(hidden, end, t))
    fit = jc.fit(sample)
    np.testing.assert_array_equal(fit.converged, has_maximum(sample))
    for cell in reference("simulation")["mle"]:
        if (cell["start_rate"], cell["width_rate"], cell["n"]) == (*rates, n):
            assert np.nanmean(fit.params["shape"]) - 1.5 == pytest.approx(cell["bias_shape"], abs=5 * cell["mcse"])
    # A large batch takes its first steps in float32, which must leave no trace in the answer.
    for i in [*range(5), np.nanargmax(fit.params["shape"]), np.nanargmin(fit.params["shape"])]:
        alone = jc.fit(sample[i])
        assert {k: v[i] for k, v in fit.params.items()} == pytest.approx(alone.params, rel=1e-10)
        assert {k: v[i] for k, v in fit.stderr.items()} == pytest.approx(alone.stderr, rel=5e-6)
        assert fit.loglik[i] == pytest.approx(alone.loglik, abs=1e-9)


@pytest.mark.parametrize("name", ["cosmesis", "hard_narrow", "hard_outlier", "hard_tight", "hard_few_failures"])
def test_float32_mode_stays_far_inside_a_standard_error(name):
    expected = reference("mle")[name]["weibull"]
    with jc.using(precision="float32"):
        fit = jc.fit(data(name))
    for key, value in expected["params"].items():
        assert fit.params[key] == pytest.approx(value, abs=1e-3 * expected["stderr"][key])
    assert fit.stderr == pytest.approx(expected["stderr"], rel=2e-3)


@st.composite
def mixed_samples(draw):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    n = draw(st.integers(3, 14))
    t = rng.weibull(draw(st.floats(0.3, 8)), n) * 10.0 ** draw(st.integers(-6, 6))
    kind = np.r_[0, 0, rng.integers(0, 4, n - 2)]
    lower = np.choose(kind, [t, 0 * t, t * rng.random(n), t * rng.random(n)])
    upper = np.choose(kind, [t, t * (1 + rng.random(n)), t * INF, t * (1 + rng.random(n))])
    return lower, upper, rng.integers(1, 4, n)


@given(mixed_samples())
def test_counts_order_and_empty_rows_change_nothing(rows):
    lower, upper, count = rows
    fit = jc.fit(jc.Sample(np.r_[lower, 1e30, 0], np.r_[upper, 1e30, INF], np.r_[count, 0, 5]))
    repeated = jc.fit(jc.Sample(np.repeat(lower, count)[::-1], np.repeat(upper, count)[::-1]))
    assert fit.params == pytest.approx(repeated.params, rel=1e-9, abs=0)
    assert fit.loglik == pytest.approx(repeated.loglik, abs=1e-9)


@given(mixed_samples())
def test_scipy_finds_nothing_higher(rows):
    lower, upper, count = rows
    fit = jc.fit(jc.Sample(lower, upper, count))

    def loss(x):
        law = stats.weibull_min(np.exp(x[0]), scale=np.exp(x[1]))
        with np.errstate(all="ignore"):
            return -count @ np.where(lower == upper, law.logpdf(lower), np.log(law.sf(lower) - law.sf(upper)))

    found = np.log(list(fit.params.values()))
    assert -loss(found) == pytest.approx(fit.loglik, abs=1e-7)
    assert -optimize.minimize(loss, found + 0.01, method="Nelder-Mead", options={"maxfev": 60}).fun <= fit.loglik + 1e-7
