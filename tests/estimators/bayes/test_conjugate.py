"""Exponential lifetimes with a gamma prior on the rate, where every answer has a closed form."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpyro import distributions
from scipy import optimize, special, stats

import jaxcensor as jc
from jaxcensor.analysis.bayes import runner
from jaxcensor.estimators.bayes import credible, pareto


@jc.family(rate=jc.positive)
def by_rate(t, rate):
    return -rate * t


SAMPLE = jc.Sample.right_censored([1, 2, 2.5, 4, 5, 5, 7, 8.5], [1, 1, 0, 1, 1, 0, 1, 1])
PRIOR = {"rate": jc.gamma_prior(3, 5)}
A, B = 3 + 6, 5 + 35
EXACT = stats.gamma(A, scale=1 / B)


def shortest(distribution, level=0.95):
    def ends(p):
        return distribution.ppf([p, p + level])

    return ends(optimize.minimize_scalar(lambda p: np.ptp(ends(p)), bounds=(0, 1 - level), options={"xatol": 1e-9}).x)


@pytest.mark.core
@pytest.mark.parametrize(("method", "close"), [("quadrature", 1e-6), ("importance", 0.01), ("tierney_kadane", 0.005)])
def test_every_loss_and_function(method, close):
    post = jc.posterior(SAMPLE, by_rate, PRIOR, method, draws=40_000)
    assert post.estimate()["rate"] == pytest.approx(A / B, rel=close)
    assert post.sd["rate"] == pytest.approx(EXACT.std(), rel=2 * close)
    assert post.estimate(jc.Linex(2))["rate"] == pytest.approx(A * np.log1p(2 / B) / 2, rel=close)
    assert post.estimate(jc.GeneralEntropy(0.7))["rate"] == pytest.approx(
        special.poch(A, -0.7) ** (-1 / 0.7) / B, rel=close
    )
    assert post.estimate(of=lambda p: 1 / p["rate"]) == pytest.approx(B / (A - 1), rel=close)
    np.testing.assert_allclose(post.survival([0, 3]).value, (B / (B + np.array([0, 3]))) ** A, rtol=close)


def test_intervals_and_the_curves_other_quantities():
    post = jc.posterior(SAMPLE, by_rate, PRIOR, "quadrature")
    assert post.interval()["rate"] == pytest.approx(shortest(EXACT), rel=1e-4)
    assert post.interval(0.9, "equal_tailed")["rate"] == pytest.approx(EXACT.interval(0.9), rel=1e-4)
    assert tuple(post.hazard(2)) == pytest.approx((A / B, *shortest(EXACT)), rel=1e-4)
    median = stats.invgamma(A, scale=B * np.log(2))
    assert tuple(post.quantile(0.5)) == pytest.approx((median.mean(), *shortest(median)), rel=1e-4)
    assert post.estimate(of=lambda p: math.log(p["rate"])) == pytest.approx(special.digamma(A) - np.log(B))


def test_an_expectation_warns_exactly_where_it_is_infinite():
    post = jc.posterior(SAMPLE, by_rate, PRIOR, "quadrature")
    assert post.estimate(jc.Linex(-B / 2))["rate"] == pytest.approx(A * np.log(2) / (B / 2), rel=1e-4)
    for loss in (jc.Linex(-B - 1), jc.GeneralEntropy(A), jc.GeneralEntropy(A + 0.5), jc.GeneralEntropy(A + 3)):
        with pytest.warns(jc.ApproximationWarning, match="tail_ruled"):
            post.estimate(loss)


@pytest.mark.parametrize(
    ("prior", "exact"),
    [
        (lambda p: 2 * jnp.log(p["rate"]) - 5 * p["rate"], A / B),
        ({"rate": distributions.Gamma(3.0, 5.0)}, A / B),
        ({"rate": "uniform(0.1, 0.2)"}, stats.gamma(7, scale=1 / 35).expect(lb=0.1, ub=0.2, conditional=True)),
    ],
    ids=["joint", "numpyro", "bounded"],
)
def test_each_kind_of_prior(prior, exact):
    assert jc.posterior(SAMPLE, by_rate, prior, "quadrature").estimate()["rate"] == pytest.approx(exact, rel=1e-5)


def test_hpd_intervals_cover_a_truth_drawn_from_the_prior(monkeypatch):
    rng = np.random.default_rng(0)
    rate = rng.gamma(3, 1 / 5, 3000)
    t = rng.exponential(1 / rate[:, None], (3000, 4))
    batch = jc.Sample.right_censored(np.minimum(t, 1), t <= 1)
    # Too many draws to keep, so that they are made again for the interval.
    monkeypatch.setattr(runner, "KEPT_BYTES", 0)
    post = jc.posterior(batch, by_rate, PRIOR, draws=1000)
    low, high = post.interval()["rate"]
    assert (t > 1).all(1).sum() > 100 and (post.status == "ok").all()
    assert abs(np.mean((low <= rate) & (rate <= high)) - 0.95) < 3 * np.sqrt(0.95 * 0.05 / 3000)
    found = post.assess()
    z = (found.value["rate"] - (3 + (t <= 1).sum(1)) / (5 + batch.lower.sum(1))) / found.error["rate"]
    assert abs(z.mean()) < 0.1 and z.std() == pytest.approx(1, abs=0.06)


def test_in_a_batch_a_bad_posterior_is_a_status_and_nan():
    events = np.array([[1, 1, 1, 1], [0, 0, 0, 0], [1, 0, 0, 0]])
    batch = jc.Sample.right_censored(np.ones((3, 4)), events)
    post = jc.posterior(batch, "exponential", method="quadrature")
    assert list(post.assess().status["scale"]) == ["ok", "improper", "tail_ruled"]
    np.testing.assert_allclose(post.estimate()["scale"], [4 / 3, np.nan, np.nan], rtol=1e-5)


def test_weights_that_degenerate_warn():
    def comb(p):
        """Smooth at the mode, with teeth in its flank that few draws hit."""
        return 8.0 * ((p["rate"] > 0.3) & (jnp.floor(1e4 * p["rate"]) % 20 == 0))

    with pytest.warns(jc.ApproximationWarning, match="degenerate_weights"):
        jc.posterior(SAMPLE, by_rate, comb, draws=2000)


def test_the_likelihood_in_a_users_numpyro_model():
    def model():
        rate = numpyro.sample("rate", distributions.Gamma(3.0, 5.0))
        numpyro.factor("data", jc.loglik(by_rate, {"rate": rate}, SAMPLE))

    sampler = numpyro.infer.MCMC(numpyro.infer.NUTS(model), num_warmup=300, num_samples=3000, progress_bar=False)
    sampler.run(jax.random.key(0))
    assert sampler.get_samples()["rate"].mean() == pytest.approx(A / B, rel=0.04)


@given(st.integers(0, 2**32), st.floats(0.5, 0.99))
def test_the_hpd_interval_is_the_shortest_that_holds_the_weight(seed, level):
    rng = np.random.default_rng(seed)
    g, weight = rng.gamma(2, size=60) - 1, rng.dirichlet(np.ones(60))
    held = ((g[:, None, None] <= g) & (g <= g[None, :, None])) @ weight
    with jax.enable_x64(True):
        low, high = np.asarray(jax.jit(credible.of_points)(g, weight, level))[:2]
    assert high - low == pytest.approx((g[None] - g[:, None])[held >= level].min())


@pytest.mark.parametrize("spread", [0.3, 2.5])
def test_pareto_smoothing_is_arvizs(spread):
    import arviz

    raw = spread * np.random.default_rng(1).normal(size=2000)
    with jax.enable_x64(True):
        log_weight, k = jax.jit(pareto.smoothed)(raw)
    expected, expected_k = arviz.psislw(raw.copy())
    assert float(k) == pytest.approx(expected_k, abs=1e-6)
    np.testing.assert_allclose(log_weight, expected, atol=1e-6)
