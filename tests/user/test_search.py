"""The MLE of a user's model from no start values, in any units, against closed forms and SciPy."""

import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy import stats as jstats
from jax.scipy.special import gammaln
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import jaxcensor as jc

Z, YEARS = np.random.default_rng(0).normal(size=50), np.arange(1971.0, 2021)
UNITS = [1e-9, 1e9]
DROP = stats.chi2.ppf(0.95, 1) / 2


@jc.model(mean=jc.real, sd=jc.positive)
def normal(data, mean, sd):
    return -jnp.log(sd) - ((data["x"] - mean) / sd) ** 2 / 2


@jc.model(beta=jc.vector(jc.real, 3), sd=jc.positive)
def linear(data, beta, sd):
    return -jnp.log(sd) - ((data["y"] - data["x"] @ beta) / sd) ** 2 / 2


@jc.model(beta=jc.vector(jc.real, 2))
def logistic(data, beta):
    odds = data["x"] @ beta
    return data["y"] * odds - jnp.logaddexp(0, odds)


@jc.model(low=jc.real, scale=jc.positive)
def shifted(data, low, scale):
    return jstats.expon.logpdf(data["x"], low, scale)


def columns(*each):
    return np.column_stack([np.ones(50), *each])


def at_edge(data, model, words):
    with pytest.warns(UserWarning, match=words):
        fit = jc.fit(data, model)
    assert fit.status == "edge"
    return fit


@pytest.mark.core
@pytest.mark.parametrize(("mean", "sd"), [(1e9, 1), (0, 1e-9), (-5e9, 1e9), (1, 1e-7)])
def test_a_normal_sample_anywhere_and_of_any_spread(mean, sd):
    x = mean + sd * Z
    fit = jc.fit({"x": x}, normal)
    assert fit.status == "ok"
    assert abs(fit.params["mean"] - x.mean()) < 1e-6 * sd
    assert_allclose([fit.params["sd"], fit.stderr["mean"]], [x.std(), x.std() / 50**0.5], rtol=1e-6)


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("x", [columns(YEARS, YEARS**2), columns(1e-9 * np.cos(YEARS), 1e9 * (3 + np.sin(YEARS)))])
def test_a_regression_on_years_or_on_columns_of_very_different_sizes(x, unit):
    y, sizes = unit * (5 + YEARS / 100 + Z), abs(x).max(0)
    beta = np.linalg.lstsq(x / sizes, y)[0] / sizes
    fit = jc.fit({"x": x, "y": y}, linear)
    assert_allclose([*fit.params["beta"], fit.params["sd"]], [*beta, (y - x @ beta).std()], rtol=1e-7)


@pytest.mark.parametrize(
    ("x", "y", "words"),
    [
        (YEARS, YEARS > 1990, r"to 0.0000 in the limit where beta\[0\] falls without limit and beta\[1\] grows"),
        (YEARS > 2012, (YEARS > 2012) | (Z > 0), r"limit where beta\[1\] grows without limit\."),
    ],
)
def test_separation_is_a_limit(x, y, words):
    with pytest.raises(jc.EstimationError, match=words):
        jc.fit({"x": columns(x), "y": y}, logistic)


def test_a_level_top_without_end_is_no_corner():
    @jc.model(beta=jc.vector(jc.real, 2))
    def hinge(data, beta):
        return -jnp.maximum(1 - data["y"] * (data["x"] @ beta), 0)

    with pytest.raises(jc.EstimationError):
        jc.fit({"x": columns(Z), "y": np.sign(Z - 0.3)}, hinge)


@pytest.mark.parametrize("unit", UNITS)
def test_a_long_ridge_to_the_peak_is_not_taken_for_an_unbounded_likelihood(unit):
    @jc.model(shape=jc.positive, rate=jc.positive)
    def weibull(data, shape, rate):
        return jnp.log(shape * rate) + (shape - 1) * jnp.log(data["t"]) - rate * data["t"] ** shape

    t = np.random.default_rng(0).weibull(8, 50)
    shape = optimize.brentq(lambda k: 1 / k + np.log(t).mean() - np.average(np.log(t), weights=t**k), 1, 50)
    fit = jc.fit({"t": unit * t}, weibull)
    assert fit.status == "ok"
    assert_allclose(list(fit.params.values()), [shape, 1 / np.mean((unit * t) ** shape)], rtol=1e-8)


@pytest.mark.parametrize("unit", UNITS)
def test_a_frailty_without_variance_is_an_edge_though_the_formula_is_0_over_0(unit):
    @jc.model(rate=jc.positive, variance=jc.positive)
    def frailty(data, rate, variance):
        spent = rate * data["t"].sum(1)
        return 2 * jnp.log(rate) + jnp.log(1 + variance) - (1 / variance + 2) * jnp.log(1 + variance * spent)

    t = np.random.default_rng(0).weibull(1.3, (40, 2))
    top = -80 * (np.log(t.mean()) + 1)

    def fall(v):
        def lost(rate):
            return ((1 / v + 2) * np.log1p(v * rate * t.sum(1)) - 2 * np.log(rate) - np.log1p(v)).sum()

        return top + optimize.minimize_scalar(lost, bounds=(0.1, 10)).fun - DROP

    fit = at_edge({"t": unit * t}, frailty, "variance = 0")
    assert_allclose([fit.params["rate"] * unit, fit.loglik + 80 * np.log(unit)], [1 / t.mean(), top], rtol=1e-8)
    assert_allclose(fit.stderr["rate"] * unit, 1 / t.mean() / 80**0.5, rtol=1e-6)
    assert_allclose(fit.interval(0.95, "profile")["variance"], [0, optimize.brentq(fall, 0.01, 1)], rtol=1e-4)


@pytest.mark.parametrize("trials", [10, 20_000])
def test_a_negative_binomial_of_underdispersed_counts_is_the_poisson(trials):
    @jc.model(mean=jc.positive, excess=jc.positive)
    def counts(data, mean, excess):
        y, size = data["y"], 1 / excess
        return gammaln(y + size) - gammaln(size) + y * jnp.log(excess * mean) - (y + size) * jnp.log(1 + excess * mean)

    y = np.random.default_rng(0).binomial(trials, 0.4, 50)
    fit = at_edge({"y": y}, counts, "excess = 0")
    assert_allclose(fit.params["mean"], y.mean(), rtol=1e-8)
    assert_allclose(fit.loglik, (stats.poisson.logpmf(y, y.mean()) + special.gammaln(y + 1)).sum(), rtol=0, atol=1e-4)


def test_parameters_that_cannot_be_told_apart_are_named():
    @jc.model(rate=jc.positive, idle=jc.positive)
    def spare(data, rate, idle):
        return jnp.log(rate) - rate * data["t"]

    with pytest.raises(jc.EstimationError, match="does not depend on idle"):
        jc.fit({"t": abs(Z)}, spare)
    with pytest.raises(jc.EstimationError, match=r"along a ridge in beta\[1\] and beta\[2\]"):
        jc.fit({"x": columns(YEARS, 2 * YEARS), "y": Z}, linear)


def test_one_number_from_a_few_huge_counts():
    @jc.model(odds=jc.vector(jc.real, 2))
    def multinomial(data, odds):
        return data["count"] @ (jnp.append(odds, 0) - jnp.log1p(jnp.exp(odds).sum()))

    fit = jc.fit({"count": [1, 2e4, 1e9]}, multinomial)
    assert_allclose(fit.params["odds"], np.log([1e-9, 2e-5]), rtol=1e-8)


@pytest.mark.parametrize("unit", UNITS)
def test_a_maximum_against_a_wall(unit):
    x = unit * (3 + Z)
    fit, scale = at_edge({"x": x}, shifted, "not smooth in low"), x.mean() - x.min()
    assert_allclose([*fit.params.values(), fit.stderr["scale"]], [x.min(), scale, scale / 50**0.5], rtol=1e-7)
    assert np.isnan(fit.stderr["low"])


def test_the_profile_from_a_wall():
    fit, scale = at_edge({"x": Z}, shifted, "not smooth in low"), Z.mean() - Z.min()
    found = fit.interval(0.95, "profile")
    ratios = [optimize.brentq(lambda r: 50 * (np.log(r) + 1 / r - 1) - DROP, *ends) for ends in ((0.1, 1), (1, 9))]
    assert_allclose(found["low"], [Z.min() - scale * np.expm1(DROP / 50), Z.min()], rtol=1e-6)
    assert_allclose(found["scale"], scale * np.array(ratios), rtol=1e-6)


@pytest.mark.parametrize("unit", UNITS)
def test_a_wall_that_two_parameters_make(unit):
    @jc.model(low=jc.real, width=jc.positive)
    def uniform(data, low, width):
        return jstats.uniform.logpdf(data["x"], low, width)

    fit = at_edge({"x": unit * Z}, uniform, "not smooth in low and width")
    assert_allclose(list(fit.params.values()), [unit * Z.min(), unit * np.ptp(Z)], rtol=1e-8)


def test_least_absolute_deviations_agree_with_a_linear_program():
    @jc.model(beta=jc.vector(jc.real, 2), scale=jc.positive)
    def laplace(data, beta, scale):
        return -jnp.log(scale) - abs(data["y"] - data["x"] @ beta) / scale

    x, y, ranges = columns(YEARS), YEARS / 10 + Z, [(None, None)] * 2 + [(0, None)] * 100
    best = optimize.linprog(np.r_[0, 0, [1] * 100], A_eq=np.c_[x, np.eye(50), -np.eye(50)], b_eq=y, bounds=ranges)
    fit = at_edge({"x": x, "y": y}, laplace, "not smooth in beta")
    assert_allclose([*fit.params["beta"], fit.params["scale"]], [*best.x[:2], best.fun / 50], rtol=1e-6)


def test_an_unknown_change_point_is_the_best_of_all():
    @jc.model(change=jc.real, before=jc.real, after=jc.real)
    def step(data, change, before, after):
        return -((data["y"] - jnp.where(data["year"] < change, before, after)) ** 2) / 2

    y = Z + 0.8 * (YEARS > 2005)
    fit = at_edge({"year": YEARS, "y": y}, step, "not smooth in change")
    assert_allclose(fit.loglik, max(-(k * y[:k].var() + (50 - k) * y[k:].var()) / 2 for k in range(1, 50)))


def test_a_batch_whose_replications_differ_wildly_or_have_no_estimate():
    random = np.random.default_rng(1)
    x = random.normal(size=(24, 50)) * 10.0 ** random.integers(-9, 10, (24, 1)) + random.choice([0, 1], (24, 1))
    x[3] = 2
    fit, others = jc.fit(jc.Batch({"x": x}), normal), np.arange(24) != 3
    assert (fit.converged == others).all()
    assert_allclose(fit.params["sd"], np.where(others, x.std(1), np.nan), rtol=1e-7)


def test_a_batch_against_walls():
    x = np.random.default_rng(2).exponential(size=(12, 50)) + np.arange(12)[:, None] ** 3
    fit = jc.fit(jc.Batch({"x": x}), shifted)
    assert set(fit.status) == {"edge"}
    assert_allclose([fit.params["low"], fit.params["scale"]], [x.min(1), x.mean(1) - x.min(1)], rtol=1e-7)


def test_a_large_batch_equals_its_single_fits_even_where_a_power_has_a_negative_base():
    @jc.model(shape=jc.positive, rate=jc.vector(jc.positive, 2), even=jc.real)
    def two_samples(data, shape, rate, even):
        t, own = (data["t"] ** even) ** (1 / even), jnp.where(data["first"], *rate)
        return jnp.log(own * shape) + (shape - 1) * jnp.log(t) - own * t**shape

    data = {"t": np.random.default_rng(0).weibull(2, (1000, 1000)), "first": np.tile([True, False], (1000, 500))}
    data["t"][20] *= -1
    batch = jc.Batch(data)
    fit = jc.fit(batch, two_samples, fixed={"even": 2})
    for i in (20, 21):
        one = jc.fit(batch[i], two_samples, fixed={"even": 2}, search="local")
        assert_allclose(fit.params["rate"][i], one.params["rate"], rtol=1e-8)
        assert_allclose(fit.cov[i], one.cov, rtol=1e-4, atol=1e-8)
