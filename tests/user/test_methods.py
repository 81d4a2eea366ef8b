"""Every method on a user's model, against closed forms."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import jaxcensor as jc

RANDOM = np.random.default_rng(3)
N = 20
T = 1e6 * RANDOM.exponential(size=N)
X = np.column_stack([np.ones(N), np.arange(2001.0, 2001 + N)])
Y = X @ [-590, 0.3] + RANDOM.normal(size=N)
TIMES, LINE = {"t": T}, {"x": X, "y": Y}
BETA, SPREAD = np.linalg.lstsq(X, Y)[0], np.linalg.inv(X.T @ X)
RESIDUALS = Y - X @ BETA
RATE = stats.gamma(N, scale=1 / T.sum())
"""Its quantiles are exact bounds on the rate, and it is the posterior under the prior 1/rate."""


@jc.model(rate=jc.positive)
def waiting(data, rate):
    return jnp.log(rate) - rate * data["t"]


@waiting.simulator
def _(key, n, rate):
    return {"t": jax.random.exponential(key, (n,)) / rate}


@jc.model(rate=jc.positive)
def summed(data, rate):
    return waiting(data, rate).sum()


@jc.model(beta=jc.vector(jc.real, 2), sd=jc.positive)
def line(data, beta, sd):
    return -jnp.log(sd) - ((data["y"] - data["x"] @ beta) / sd) ** 2 / 2


@pytest.fixture(scope="module")
def rate_fit():
    return jc.fit(TIMES, waiting)


@pytest.fixture(scope="module")
def line_fit():
    return jc.fit(LINE, line)


@pytest.mark.core
def test_wald_and_profile_intervals(line_fit):
    errors = RESIDUALS.std() * np.sqrt(SPREAD.diagonal())
    reach = errors * np.sqrt(N * np.expm1(stats.chi2.ppf(0.95, 1) / N))
    assert_allclose(line_fit.interval()["beta"], stats.norm.interval(0.95, BETA, errors), rtol=1e-7)
    assert_allclose(line_fit.interval(0.95, "profile")["beta"], [BETA - reach, BETA + reach], rtol=1e-6)


def test_fixing_one_element_of_a_vector_and_testing_it(line_fit):
    held, rest = jc.fit(LINE, line, fixed={"beta[1]": 0.25}), Y - 0.25 * X[:, 1]
    assert_allclose([*held.params["beta"], held.params["sd"]], [rest.mean(), 0.25, rest.std()])
    test = jc.likelihood_ratio(held, line_fit)
    assert test.df == 1
    assert_allclose(test.statistic, N * np.log(rest.var() / RESIDUALS.var()))


def test_a_start_chooses_among_peaks():
    @jc.model(centre=jc.real)
    def cauchy(data, centre):
        return -jnp.log1p((data["x"] - centre) ** 2)

    x = np.array([-0.2, 0, 0.2, 30, 30.1])
    lesser = optimize.brentq(lambda c: ((x - c) / (1 + (x - c) ** 2)).sum(), 29, 31)
    assert abs(jc.fit({"x": x}, cauchy).params["centre"]) < 0.1
    with pytest.warns(UserWarning, match="lower peak"):
        assert_allclose(jc.fit({"x": x}, cauchy, start={"centre": 29}).params["centre"], lesser)


@pytest.mark.parametrize("how", [{"method": "newton_raphson"}, {"solver": "lbfgs"}])
def test_other_ways_to_the_maximum(how):
    assert_allclose(jc.fit(LINE, line, **how).params["beta"], BETA, rtol=1e-6)


@pytest.mark.parametrize("design", [None, {}])
def test_rstar_is_nearly_exact(rate_fit, design):
    assert_allclose(rate_fit.interval(0.95, "rstar", design=design)["rate"], RATE.interval(0.95), rtol=3e-4)


def test_bias_correction_and_the_median():
    # The skewness of 10,000 simulated scores has a Monte Carlo error of about 7%, and the bias has that too.
    assert_allclose(N - T.sum() * jc.fit(TIMES, waiting, "bias_corrected", design={}).params["rate"], 1, rtol=0.15)
    assert_allclose(jc.fit(TIMES, waiting, "median_unbiased", design={}).params["rate"], RATE.median(), rtol=3e-4)
    assert_allclose(jc.fit(TIMES, waiting, "median_unbiased").params["rate"], RATE.median(), rtol=3e-4)


@pytest.mark.filterwarnings("ignore:With only")
@pytest.mark.parametrize("size", [1, 2])
def test_the_sandwich_and_its_clusters(size):
    fit = jc.fit(LINE | {"pair": np.arange(N) // 2}, line, robust=True, cluster="pair" if size > 1 else None)
    scores = (X * RESIDUALS[:, None]).reshape(-1, size, 2).sum(1)
    assert_allclose(fit.cov[:2, :2], SPREAD @ scores.T @ scores @ SPREAD, rtol=1e-6)


@pytest.mark.parametrize("method", ["bootstrap", "bca", "bootstrap_t"])
def test_the_bootstrap_of_units_agrees_with_numpy(rate_fit, method):
    logs = -np.log(np.random.default_rng(0).choice(T, (200_000, N)).mean(1))
    expected = np.exp(np.quantile(logs, [0.1, 0.9]))
    if method == "bootstrap_t":
        expected = 1 / T.mean() ** 2 / expected[::-1]
    if method == "bca":
        ends = stats.bootstrap((T,), np.mean, n_resamples=50_000, confidence_level=0.8, random_state=0)
        expected = 1 / np.array(ends.confidence_interval[::-1])
    assert_allclose(rate_fit.interval(0.8, method)["rate"], expected, rtol=0.03)


@pytest.mark.parametrize("method", ["bootstrap", "bca", "bootstrap_t"])
def test_the_bootstrap_by_the_simulator(rate_fit, method):
    exact = np.array(RATE.interval(0.8))
    expected = 1 / T.mean() ** 2 / exact[::-1] if method == "bootstrap" else exact
    assert_allclose(rate_fit.interval(0.8, method, design={})["rate"], expected, rtol=0.03)


def test_compare_ranks_models():
    @jc.model(rate=jc.positive)
    def erlang(data, rate):
        return 2 * jnp.log(rate) + jnp.log(data["t"]) - rate * data["t"]

    found = jc.compare(TIMES, [waiting, erlang]).aic
    expected = [2 - 2 * stats.gamma.logpdf(T, k, scale=T.mean() / k).sum() for k in (1, 2)]
    assert_allclose([found["waiting"], found["erlang"]], expected)


@pytest.mark.parametrize(
    ("method", "error"),
    [("lindley", 0.01), ("tierney_kadane", 1e-3), ("quadrature", 1e-6), ("importance", 0.01)],
)
def test_a_conjugate_posterior_under_each_loss(method, error):
    a, b, c = N + 2, T.sum() + 1e6, 5e5
    found = jc.posterior(TIMES, waiting, {"rate": jc.gamma_prior(2, 1e6)}, method)
    expected = {None: a / b, jc.Linex(c): a / c * np.log1p(c / b), jc.GeneralEntropy(1): (a - 1) / b}
    assert_allclose([found.estimate(loss)["rate"] for loss in expected], list(expected.values()), rtol=error)


def test_nuts_agrees_with_importance_and_with_the_closed_form():
    check = jc.cross_check(TIMES, waiting)
    assert check.agrees
    assert_allclose(check.nuts.estimate()["rate"], RATE.mean(), rtol=0.02)


def _joint(p):
    return -(((p["beta"] - np.array([0, 0.2])) / np.array([300, 0.1])) ** 2).sum() / 2


@pytest.mark.parametrize("prior", [{"beta": ["normal(0, 300)", "normal(0.2, 0.1)"]}, _joint])
def test_priors_on_a_vector(prior):
    precision = np.array([300, 0.1]) ** -2.0
    cov = np.linalg.inv(X.T @ X + np.diag(precision))
    found = jc.posterior(LINE, line, prior, "quadrature", fixed={"sd": 1})
    assert_allclose(found.estimate()["beta"], cov @ (X.T @ Y + precision * [0, 0.2]), rtol=1e-5)
    assert_allclose(found.sd["beta"], np.sqrt(cov.diagonal()), rtol=1e-4)


def test_the_default_prior_is_stated_and_gives_students_t():
    found = jc.posterior(LINE, line)
    assert found.prior["beta[1]"] == "flat (default)"
    assert found.prior["sd"] == "1/x (default)"
    error = np.sqrt(RESIDUALS @ RESIDUALS / (N - 2) * SPREAD[1, 1])
    low, high = found.interval(0.9, "equal_tailed")["beta"]
    assert_allclose([low[1], high[1]], stats.t.interval(0.9, N - 2, BETA[1], error), atol=0.1 * error)
    assert "beta[1]" in str(found.summary())
    assert "tabular" in str(found.to_latex())
    assert found.plot() is not None
    plt.close("all")


def test_a_posterior_against_a_wall():
    @jc.model(top=jc.positive)
    def uniform(data, top):
        return jnp.where(data["t"] <= top, -jnp.log(top), -jnp.inf)

    assert_allclose(jc.posterior(TIMES, uniform).estimate()["top"], T.max() * N / (N - 1), rtol=5e-3)


def test_an_improper_posterior_is_caught():
    @jc.model(odds=jc.real)
    def successes(data, odds):
        return data["y"] * odds - jnp.logaddexp(0, odds)

    with pytest.raises(jc.EstimationError, match="improper"):
        jc.posterior({"y": np.ones(N)}, successes)
    found = jc.posterior({"y": np.arange(N) < 3}, successes, method="quadrature")
    assert_allclose(found.estimate()["odds"], special.digamma(3) - special.digamma(N - 3), rtol=1e-5)


@jc.model(p=jc.unit_interval)
def geometric(data, p):
    return jnp.log(p) + data["misses"] * jnp.log1p(-p)


@geometric.simulator
def _(key, n, p):
    return {"misses": jnp.floor(jax.random.exponential(key, (n,)) / -jnp.log1p(-p))}


@pytest.mark.parametrize(("method", "error"), [("quadrature", 5e-4), ("lindley", 2e-3), ("tierney_kadane", 1e-3)])
def test_jeffreys_prior_from_a_discrete_simulator(method, error):
    misses = np.random.default_rng(0).geometric(0.6, N) - 1
    found = jc.posterior({"misses": misses}, geometric, "jeffreys", method, design={})
    assert_allclose(found.estimate()["p"], N / (N + misses.sum() + 0.5), rtol=error)


def test_jeffreys_prior_of_three_parameters():
    line.simulator(lambda key, n, beta, sd: {"x": X, "y": X @ beta + sd * jax.random.normal(key, (n,))})
    found = jc.posterior(LINE, line, "jeffreys", "quadrature", design={})
    assert_allclose(found.estimate(of=lambda p: p["sd"] ** -2), N / (RESIDUALS @ RESIDUALS), rtol=1e-4)


def test_jeffreys_prior_in_a_study():
    estimators = [jc.Bayes("lindley", "jeffreys")]
    study = jc.Study(waiting, {"rate": 3}, n=N, estimators=[*estimators, jc.Classical()], replications=20)
    # Under the prior 1/rate, the posterior mean is the MLE.
    assert_allclose(*study.run().summary()["bias"], rtol=1e-5)


def test_the_information():
    found = jc.information(waiting, {"rate": 4}, n=N)
    assert abs(found[0, 0] - N / 16) < 3 * found.error[0, 0] < 0.01


def test_summaries_and_contours(line_fit):
    assert f"{BETA[1]:.4g}"[:5] in str(line_fit.summary())
    assert "tabular" in str(line_fit.to_latex())
    axes = jc.fit(LINE, line, fixed={"sd": 1}).plot("contour")
    assert axes.get_ylim()[0] < BETA[1] < axes.get_ylim()[1]
    plt.close("all")


@pytest.mark.parametrize(
    "ask",
    [
        lambda fit: fit.survival(1),
        lambda fit: fit.mean(),
        lambda fit: fit.goodness(),
        lambda fit: fit.predict_lifetime(),
        lambda fit: fit.predict_failures(1),
        lambda fit: fit.plot("hazard"),
        lambda fit: jc.fit(TIMES, waiting, "em"),
        lambda fit: jc.fit(TIMES, waiting, "spacings"),
        lambda fit: jc.fit(TIMES, waiting, formula="t"),
    ],
)
def test_what_only_families_have_is_refused_by_name(rate_fit, ask):
    with pytest.raises((TypeError, ValueError), match=r"waiting|jc\.model"):
        ask(rate_fit)


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda fit: fit.interval(0.9, "rstar"), "a term for each"),
        (lambda fit: fit.interval(0.9, "bootstrap"), "a term for each"),
        (lambda fit: jc.fit(TIMES, summed, robust=True), "a term for each"),
        (lambda fit: jc.fit(TIMES, summed, "bias_corrected"), "a term for each"),
        (lambda fit: fit.interval(0.9, "bootstrap", design={}), "@summed.simulator"),
        (lambda fit: jc.information(summed, {"rate": 1}, n=5), "@summed.simulator"),
    ],
)
def test_a_method_says_what_it_needs(ask, words):
    with pytest.raises(ValueError, match=words):
        ask(jc.fit(TIMES, summed))


def test_a_changed_global_is_followed_and_an_earlier_fit_keeps_its_function(rate_fit):
    settings = {"shape": 1.0}

    @jc.model(rate=jc.positive)
    def known_shape(data, rate):
        return settings["shape"] * jnp.log(rate) - rate * data["t"]

    earlier = jc.fit(TIMES, known_shape)
    settings["shape"] = 3.0
    assert_allclose(jc.fit(TIMES, known_shape).params["rate"], 3 / T.mean())
    assert_allclose(earlier.interval(0.9, "profile")["rate"], rate_fit.interval(0.9, "profile")["rate"])
