"""Mixtures and competing modes, against SciPy's distributions, searches and integrals."""

import re

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpyro.distributions import LogNormal
from scipy import integrate, optimize, special, stats

import jaxcensor as jc
from jaxcensor.families import resolve

D = jc.designs
TWO = jc.mixture("weibull", "weibull")
MODES = jc.competing(shock="weibull", wear="lognormal")
APART = {"shape1": 1.2, "scale1": 1, "shape2": 4, "scale2": 8, "weight1": 0.3}
RACE = {"shape_shock": 0.7, "scale_shock": 20, "meanlog_wear": 2, "sdlog_wear": 0.3}


def weibull(shape, scale):
    return stats.weibull_min(shape, scale=scale)


def modes(u):
    return weibull(np.exp(u[0]), np.exp(u[1])), stats.lognorm(np.exp(u[3]), scale=np.exp(u[2]))


def searched(loglik, start):
    """The maximum, and the standard errors from second differences."""
    found = optimize.minimize(lambda u: -loglik(u), start, method="BFGS", jac="3-point", options={"gtol": 1e-7})
    steps = 3e-4 * np.eye(len(start))
    hessian = [
        [sum(p * q * loglik(found.x + p * a + q * b) for p in (1, -1) for q in (1, -1)) / 3.6e-7 for a in steps]
        for b in steps
    ]
    return -found.fun, found.x, np.sqrt(np.diag(np.linalg.inv(-np.array(hessian))))


def assert_found(fit, loglik, start):
    height, u, stderr = searched(loglik, np.array(start, float))
    ranges = fit.family.parameters.values()
    assert fit.loglik == pytest.approx(height, abs=1e-5)
    assert [c.unconstrained(x) for c, x in zip(ranges, fit.params.values(), strict=True)] == pytest.approx(u, abs=1e-4)
    assert [x / c.slope(at) for c, x, at in zip(ranges, fit.stderr.values(), u, strict=True)] == pytest.approx(
        stderr, rel=1e-3
    )


def two_populations(seed=0, n=200):
    rng = np.random.default_rng(seed)
    t = np.where(rng.random(n) < 0.3, rng.weibull(1.2, n), 8 * rng.weibull(4, n))
    return np.minimum(t, 10), t < 10


def raced(known, n=200):
    rng = np.random.default_rng(1)
    lives = np.array([20 * rng.weibull(0.7, n), rng.lognormal(2, 0.3, n)])
    t, failed = np.minimum(lives.min(0), 10), lives.min(0) < 10
    return t, failed, (1 + lives.argmin(0)) * failed * (rng.random(n) < known)


@pytest.mark.core
@given(st.floats(0.01, 60), st.floats(0.3, 6), st.floats(0.02, 0.98), st.floats(0.02, 0.98))
def test_the_curves_are_sums_and_products(t, shape, first, second):
    parts = [weibull(shape, 3), stats.lognorm(0.5, scale=np.e), stats.expon(scale=9)]
    own, names = [shape, 3, 1, 0.5, 9], ("weibull", "lognormal", "exponential")
    logs, weights = [part.logsf(t) for part in parts], [first, (1 - first) * second, (1 - first) * (1 - second)]
    with jax.enable_x64():
        assert jc.competing(*names)(t, *own) == pytest.approx(sum(logs), rel=1e-11)
        assert jc.mixture(*names)(t, *own, first, second) == pytest.approx(
            special.logsumexp(logs, b=weights), rel=1e-10, abs=1e-15
        )


def test_a_mixture_is_scipys_maximum_and_in_order_from_any_start():
    t, failed = two_populations()

    def loglik(u):
        a, b, w = weibull(*np.exp(u[:2])), weibull(*np.exp(u[2:4])), special.expit(u[4])
        return np.log(np.where(failed, w * a.pdf(t) + (1 - w) * b.pdf(t), w * a.sf(t) + (1 - w) * b.sf(t))).sum()

    sample, swapped = jc.Sample.right_censored(t, failed), {"shape1": 4, "scale1": 8, "shape2": 1, "scale2": 1}
    for start in (None, swapped | {"weight1": 0.7}):
        assert_found(jc.fit(sample, TWO, start=start), loglik, [0, 0, 1.4, 2, -1])


def test_three_components_come_in_order_with_their_weights():
    rng = np.random.default_rng(2)
    t = np.exp(rng.normal(rng.choice([0, 2, 4], 400, p=[0.2, 0.5, 0.3]), 0.3))

    def loglik(u):
        a, b = special.expit(u[6:])
        densities = stats.lognorm.pdf(t[:, None], np.exp(u[1:6:2]), scale=np.exp(u[:6:2]))
        return np.log(densities @ [a, (1 - a) * b, (1 - a) * (1 - b)]).sum()

    backwards = {f"{name}{j}": x for j in (1, 2, 3) for name, x in (("meanlog", 6 - 2 * j), ("sdlog", 0.3))}
    fit = jc.fit(jc.Sample(t, t), jc.mixture(*["lognormal"] * 3), start=backwards)
    assert_found(fit, loglik, [0, -1, 2, -1, 4, -1, -1, 0.5])
    weights = re.search("Weights: (.*)", fit.summary())[1].split(", ")
    assert np.array(weights, float) == pytest.approx(np.bincount(np.digitize(np.log(t), [1, 3])) / 400, abs=0.003)


def test_a_regression_and_a_weights_coefficient_survive_the_ordering():
    rng = np.random.default_rng(3)
    x, z = rng.normal(5, 1, 300), rng.normal(size=300)
    t = np.where(rng.random(300) < special.expit(z - 1), rng.weibull(2, 300), 9 * rng.weibull(4, 300)) * np.exp(
        -0.3 * x
    )
    sample, formula = jc.Sample(t, t, covariates={"x": x, "z": z}), {"time": "x", "weight1": "z"}
    start = {"shape1": 4, "shape2": 2, "scale2": 1 / 9, "weight1": 0.7, "Intercept": 2.2, "x": -0.3, "weight1:z": -1}
    fit = jc.fit(sample, TWO, formula=formula, start=start, search="local")
    p, w = fit.params, special.expit(special.logit(fit.params["weight1"]) + fit.params["weight1:z"] * z)
    scale = np.exp(p["Intercept"] + p["x"] * x)
    density = w * weibull(p["shape1"], scale).pdf(t) + (1 - w) * weibull(p["shape2"], scale * p["scale2"]).pdf(t)
    assert fit.loglik == pytest.approx(np.log(density).sum(), abs=1e-8)
    assert (p["scale2"], p["weight1:z"]) == pytest.approx((9, 1), rel=0.3)


def test_a_collapsed_component_is_told_of():
    t = np.random.default_rng(0).weibull(3, 100)
    with pytest.warns(jc.ApproximationWarning, match="Component . has collapsed"):
        fit = jc.fit(jc.Sample(t, t), "mixture(exponential, exponential)")
    assert fit.status == "collapsed"
    assert fit.loglik == pytest.approx(stats.expon.logpdf(t, scale=t.mean()).sum(), abs=1e-5)
    assert np.isnan(fit.stderr["weight1"])


@pytest.mark.filterwarnings("ignore:The likelihood has another peak")
def test_a_spike_is_never_preferred_to_a_sound_peak():
    t, failed = two_populations(n=150)
    t[:3], failed[:3] = [3, 3.0000001, 3.0000002], True
    sample, spike = jc.Sample.right_censored(t, failed), {"shape1": 3e7, "scale1": 3.0000001, "weight1": 0.02}
    with pytest.warns(jc.ApproximationWarning, match="best peak at which no component has collapsed"):
        params = jc.fit(sample, TWO).params
    assert max(params["shape1"], params["shape2"]) < 8
    with pytest.warns(jc.ApproximationWarning, match="is a spike on 3 of|best peak at which no component"):
        jc.fit(sample, TWO, start=spike | {"shape2": 1.3, "scale2": 6})


def test_a_batch_of_mixtures_finds_what_a_wide_search_does():
    samples = [two_populations(seed) for seed in range(70)]
    batch = jc.Sample.right_censored(*np.swapaxes(samples, 0, 1))
    fits = jc.fit(batch, TWO)
    assert set(fits.status) == {"ok"}
    assert (fits.params["scale1"] < fits.params["scale2"]).all()
    assert fits.loglik == pytest.approx(jc.fit(batch, TWO, search="wide").loglik, abs=1e-7)


@pytest.mark.parametrize("known", [1, 0.6, 0])
def test_competing_modes_are_scipys_maximum(known):
    t, failed, cause = raced(known)

    def loglik(u):
        a, b = modes(u)
        first, second = a.pdf(t) * b.sf(t), a.sf(t) * b.pdf(t)
        return np.log(np.where(failed, np.choose(cause, [first + second, first, second]), a.sf(t) * b.sf(t))).sum()

    labels = np.array([None, "shock", "wear"])[cause]
    assert_found(jc.fit(jc.Sample.right_censored(t, failed, cause=labels), MODES), loglik, [-0.3, 3, 2, -1])


def test_a_known_cause_in_an_interval_is_integrated():
    t, failed, cause = raced(0.7)
    rows = np.c_[np.where(failed, 2.5 * (t // 2.5), 10), np.where(failed, 2.5 * (t // 2.5 + 1), np.inf), cause]
    rows, count = np.unique(rows, axis=0, return_counts=True)
    x, w = np.polynomial.legendre.leggauss(200)

    def loglik(u):
        a, b = modes(u)
        low, high = rows[:, :1], np.minimum(rows[:, 1:2], 99)
        s = low + (high - low) * (x + 1) / 2
        whole = a.sf(rows[:, 0]) * b.sf(rows[:, 0]) - a.sf(rows[:, 1]) * b.sf(rows[:, 1])
        wear = ((high - low) * a.sf(s) * b.pdf(s)) @ w / 2
        return count @ np.log(np.choose(rows[:, 2].astype(int), [whole, whole - wear, wear]))

    assert_found(jc.fit(jc.Sample(*rows.T[:2], count, cause=rows[:, 2]), MODES), loglik, [-0.3, 3, 2, -1])


@pytest.mark.core
def test_incidence_is_the_integral_and_its_bounds_are_the_delta_methods():
    t, failed, cause = raced(0.6)
    fit = jc.fit(jc.Sample.right_censored(t, failed, cause=cause), MODES)
    ranges = list(MODES.parameters.values())
    u = np.array([c.unconstrained(x) for c, x in zip(ranges, fit.params.values(), strict=True)])

    def wear(u, end):
        a, b = modes(u)
        return integrate.quad(lambda s: a.sf(s) * b.pdf(s), 0, end, epsabs=0, epsrel=1e-12)[0]

    found = fit.incidence([0, 1, 8, np.inf], "wear")
    assert found.value == pytest.approx([0, wear(u, 1), wear(u, 8), wear(u, 200)], rel=1e-8)
    assert found.value[1:3] + fit.incidence([0, 1, 8, 9], 1).value[1:3] == pytest.approx(1 - fit.survival([1, 8]).value)
    slope = np.array([special.logit([wear(u + h, 8), wear(u - h, 8)]) @ [5e4, -5e4] for h in 1e-5 * np.eye(4)])
    slope /= [c.slope(x) for c, x in zip(ranges, u, strict=True)]
    high = special.expit(special.logit(found.value[2]) + 1.959964 * np.sqrt(slope @ fit.cov @ slope))
    assert found.high[2] == pytest.approx(high, rel=1e-6)
    ax = fit.plot("incidence")
    assert [line.get_ydata()[-1] for line in ax.lines] == pytest.approx([fit.incidence(10, j).value for j in (1, 2)])


def test_exponential_modes_have_a_conjugate_posterior_and_a_binomial_profile():
    t, failed, cause = raced(1, 60)
    sample, family = jc.Sample.right_censored(t, failed, cause=cause), jc.competing("exponential", "exponential")
    a, b = np.bincount(cause)[1:]
    found = jc.posterior(sample, family, dict.fromkeys(family.names, jc.gamma_prior(0, 0)), "quadrature")
    share = found.incidence(np.inf, 1, method="equal_tailed")
    assert (share.value, share.low) == pytest.approx((a / (a + b), stats.beta.ppf(0.025, a, b)), abs=2e-3)
    low = jc.fit(sample, family).incidence(np.inf, 1, method="profile").low
    assert 2 * np.diff(stats.binom.logpmf(a, a + b, [low, a / (a + b)])) == pytest.approx(3.841459, abs=1e-4)


def test_a_mixtures_posterior_is_a_plain_samplers_and_keeps_the_order():
    t, failed = two_populations()
    prior = dict.fromkeys(TWO.names[:4], LogNormal(0, 3))
    found = jc.posterior(jc.Sample.right_censored(t, failed), TWO, prior)
    first, second = (weibull(found.draws[f"shape{j}"], found.draws[f"scale{j}"]).median() for j in (1, 2))
    assert (first < second)[found.weights > 0].all()

    proposal = stats.multivariate_t([0, 0.5, 1.5, 2.1, -0.8], np.diag([0.18, 0.4, 0.12, 0.025, 0.3]) ** 2, df=5, seed=0)
    u = proposal.rvs(30_000).T[..., None]
    a, b, w = weibull(*np.exp(u[:2])), weibull(*np.exp(u[2:4])), special.expit(u[4])
    density = np.where(failed, w * a.pdf(t) + (1 - w) * b.pdf(t), w * a.sf(t) + (1 - w) * b.sf(t))
    log_prior = (np.log(w * (1 - w)) - (u[:4] ** 2).sum(0) / 18).ravel()
    weights = special.softmax(np.log(density + 1e-300).sum(1) + log_prior - proposal.logpdf(u[..., 0].T))
    expected = weights @ np.hstack([*np.exp(u[:4]), w])
    assert list(found.estimate().values()) == pytest.approx(expected, rel=0.04)


@pytest.mark.parametrize("design", [D.TypeII(0.8), D.Grouped([3, 6, 9])], ids=repr)
def test_simulated_causes_are_those_of_a_plain_race(design):
    batch = jc.simulate(MODES, RACE, design, 50, 2000, masked=0.25)
    rng = np.random.default_rng(0)
    lives = np.array([20 * rng.weibull(0.7, (2000, 50)), rng.lognormal(2, 0.3, (2000, 50))])
    early = (lives.min(0) > 3) & (lives.min(0) <= 6)
    ours = (batch.upper > 3) & (batch.upper <= 6)
    assert batch.causes == ("shock", "wear")
    assert np.bincount(batch.cause[ours].astype(int)) / ours.sum() == pytest.approx(
        [0.25, *0.75 * np.bincount(lives.argmin(0)[early]) / early.sum()], abs=0.015
    )


def test_a_study_of_competing_modes_is_its_single_fits():
    options = {"estimands": ["scale_shock", "incidence(8, cause=wear)"], "masked": 0.2, "replications": 300}
    result = jc.Study(MODES, RACE, 150, D.TypeI(10), **options).run(keep=True, progress=False)
    fit, table = jc.fit(result.sample(0, 7), MODES), result.replications().query("replication == 7")
    assert list(table["estimate"]) == pytest.approx([fit.params["scale_shock"], fit.incidence(8, "wear").value])
    assert result.summary()["efficiency"].iloc[1] == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: jc.mixture("weibull"), "from 2 to 8"),
        (lambda: jc.mixture("weibull", "weibull3"), "wherever its threshold meets"),
        (lambda: jc.competing(TWO, "weibull"), "plain families"),
        (lambda: jc.cure(TWO), "A component may have one"),
        (lambda: resolve("mixture(weibull, __import__('os'))"), "Cannot read the family"),
        (lambda: resolve("mixture(weibull, gama)"), "Did you mean 'gamma'"),
        (lambda: jc.Sample([1, 2], [1, np.inf], cause=["a", "a"]), "row 2.*still running"),
        (lambda: jc.fit(jc.Sample([1, 2], [1, 2], cause=["rust", "wear"]), MODES), "causes are rust and wear"),
        (lambda: jc.fit(jc.Sample([1, 2], [1, 2], cause=[1, 2]), MODES, "spacings"), "cannot use the causes"),
        (lambda: jc.Study(TWO, APART | {"scale1": 30}, 50), "lowest median first"),
        (lambda: jc.simulate(TWO, APART, D.Complete(), 5, masked=0.5), "need jc.competing"),
        (
            lambda: jc.compare(jc.Sample.right_censored(*raced(1)[:2], cause=raced(1)[2]), [MODES, "weibull"]),
            "compared",
        ),
    ],
)
def test_refusals(call, words):
    with pytest.raises(ValueError, match=words):
        call()
