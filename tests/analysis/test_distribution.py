"""`jc.distribution` against SciPy, mpmath and closed forms, and as a part of a model, an estimand and a family."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

import jaxcensor as jc
from jaxcensor import engine
from tests.families.oracles import SCIPY


@jc.family(a=jc.positive, b=jc.positive, returns="cdf", support=(0, 1))
def kumaraswamy(t, a, b):
    return 1 - (1 - t**a) ** b


@jc.family(theta=jc.positive, returns="cdf")
def lindley(t, theta):
    return 1 - (1 + theta + theta * t) / (1 + theta) * jnp.exp(-theta * t)


CASES = {
    "weibull": {"shape": np.array([0.1, 0.5, 3.6, 20]), "scale": np.array([[1e-9], [1e9]])},
    "lognormal": {"meanlog": -3.0, "sdlog": np.array([0.05, 1, 6])},
    "gamma": {"shape": np.array([0.02, 2.5, 400]), "scale": 3.0},
    "inverse_gaussian": {"mean": 2.0, "shape": np.array([0.1, 30])},
    "weibull3": {"shape": np.array([0.2, 2]), "scale": 10.0, "threshold": 5.0},
    "pareto": {"shape": np.array([4.01, 30]), "threshold": 7.0},
}
REFERENCES = SCIPY | {
    "weibull3": lambda shape, scale, threshold: stats.weibull_min(shape, threshold, scale),
    "pareto": lambda shape, threshold: stats.pareto(shape, scale=threshold),
}


def summaries(d):
    return np.array([d.mean(), d.variance(), d.skewness(), d.kurtosis()])


def from_raw(m1, m2, m3, m4):
    variance = m2 - m1**2
    third, fourth = m3 - 3 * m1 * m2 + 2 * m1**3, m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
    return np.array([m1, variance, third / variance**1.5, fourth / variance**2])


@pytest.mark.parametrize("name", [pytest.param(x, marks=[pytest.mark.core] * (x == "weibull")) for x in CASES])
def test_quantiles_moments_and_entropy_are_scipys(name):
    d, reference = jc.distribution(name, **CASES[name]), REFERENCES[name](**CASES[name])
    p = np.array([1e-5, 0.3, 0.999]).reshape(3, 1, 1)
    assert_allclose(d.quantile(p), reference.ppf(p), 1e-9)
    assert_allclose(summaries(d), [*reference.stats("mvs"), reference.stats("k") + 3], 1e-8)
    assert_allclose(d.entropy(), reference.entropy(), atol=1e-6, rtol=0)


def test_a_narrow_distribution_keeps_its_digits():
    spread = np.expm1(1e-10)
    d = jc.distribution("lognormal", meanlog=2, sdlog=1e-5)
    assert d.variance() == pytest.approx(spread * np.exp(4 + 1e-10), rel=1e-8)
    assert d.skewness() == pytest.approx((spread + 3) * spread**0.5, abs=1e-8)


def test_quantiles_reach_both_tails_and_the_ends_of_the_support():
    p = np.array([1e-300, 1e-20, 0.5, 1 - 2.0**-50])
    d = jc.distribution(lindley, theta=2.0)
    with mp.workdps(400):
        expected = [-1.5 - mp.lambertw(3 * (mp.mpf(x) - 1) * mp.exp(-3), -1).real / 2 for x in p]
    assert_allclose(d.quantile(p), np.array(expected, float), 1e-11)
    assert d.quantile([0, 1, 0, 1]).tolist() == [0, np.inf] * 2
    assert jc.distribution(kumaraswamy, a=2, b=3).quantile([0, 1]).tolist() == [0, 1]
    assert_allclose(jc.distribution("weibull3", shape=2, scale=1, threshold=[0, 4]).quantile(0), [0, 4], 1e-15)


def test_moments_are_infinite_exactly_where_they_diverge():
    r = np.array([-1.5, -1, -0.999, 0, 0.5, 2.999, 3, 7])
    finite = (r > -1) & (r < 3)
    expected = np.where(finite, 3 * 2**r * special.beta(1 + r * finite, 3 - r * finite), np.inf)
    assert_allclose(jc.distribution("lomax", shape=3, scale=2).moment(r), expected, 1e-9)
    d = jc.distribution("lomax", shape=[1, 2, 3, 4], scale=1)
    assert_allclose(d.variance(), [np.inf, np.inf, 3 / 4, 2 / 9], 1e-10)
    with pytest.warns(jc.ApproximationWarning, match=r"lomax\(shape=1, scale=1\) is NaN.*variance is infinite"):
        assert_allclose(
            [d.skewness(), d.kurtosis()], [[np.nan, np.nan, np.inf, 50**0.5], [np.nan, np.nan, *[np.inf] * 2]]
        )


def test_renyi_entropies_are_infinite_exactly_where_they_diverge():
    order = np.array([0.1, 0.9, 1 - 1e-9, 1.00002, 1.9, 2, 5])
    with mp.workdps(40):
        logs = [(mp.loggamma(2 - a) - (2 - a) * mp.log(a)) / (1 - a) + mp.log(6) for a in map(mp.mpf, order[:5])]
    for d in (
        jc.distribution("weibull", shape=0.5, scale=3),
        jc.distribution("weibull3", shape=0.5, scale=3, threshold=9),
    ):
        assert_allclose(d.entropy(order), [*map(float, logs), -np.inf, -np.inf], 1e-8)
    assert_allclose(
        jc.distribution("lomax", shape=1, scale=1).entropy([0.3, 0.5, 1, 2]), [np.inf, np.inf, 2, np.log(3)]
    )


def test_a_bounded_family_with_poles_at_its_ends():
    a, b = np.array([0.3, 2, 1]), np.array([0.2, 5, 1])
    d = jc.distribution(kumaraswamy, a=a, b=b)
    assert_allclose(summaries(d), from_raw(*(b * special.beta(1 + r / a, b) for r in (1, 2, 3, 4))), 1e-8, 1e-9)
    harmonic = special.digamma(b + 1) + np.euler_gamma
    assert_allclose(d.entropy(), 1 - 1 / b + (1 - 1 / a) * harmonic - np.log(a * b), atol=1e-6)


def test_units_that_never_fail():
    cured, base = np.array([0, 0.3, 0.9]), stats.weibull_min(2, scale=5)
    d = jc.distribution("weibull_cure", shape=2, scale=5, cured=cured)
    assert_allclose([d.mean(), d.variance()], [[base.mean(), np.inf, np.inf], [base.var(), np.inf, np.inf]], 1e-10)
    assert_allclose(d.moment(-1), (1 - cured) * np.sqrt(np.pi) / 5, 1e-10)
    assert_allclose(d.quantile(0.35), [base.ppf(0.35), base.ppf(0.5), np.inf], 1e-12)
    assert_allclose(d.entropy(), (1 - cured) * base.entropy() + stats.bernoulli(cured).entropy(), 1e-8)
    assert_allclose(np.isinf(d.sample(1, (4000, 3))).mean(0), cured, atol=0.025)
    plateau = jc.distribution("gompertz", shape=-0.5, rate=1)
    assert_allclose([plateau.survival(np.inf), plateau.mean(), plateau.quantile(0.9)], [np.exp(-2), np.inf, np.inf])


def test_a_small_narrow_component_of_a_mixture_is_not_missed():
    wide, narrow, weight = stats.lognorm(0.5), stats.lognorm(1e-3, scale=np.exp(9)), 1 - 1e-4
    family = jc.mixture("lognormal", "lognormal")
    d = jc.distribution(family, meanlog1=0, sdlog1=0.5, meanlog2=9, sdlog2=1e-3, weight1=weight)
    raw = [weight * wide.moment(r) + (1 - weight) * narrow.moment(r) for r in (1, 2, 3, 4)]
    assert_allclose(summaries(d), from_raw(*raw), 1e-8)
    expected = weight * wide.entropy() + (1 - weight) * narrow.entropy() + stats.bernoulli(weight).entropy()
    assert d.entropy() == pytest.approx(expected, abs=1e-8)


def test_competing_modes_and_a_spline():
    d = jc.distribution(jc.competing("weibull", "weibull"), shape1=2, scale1=3, shape2=2, scale2=4)
    first = stats.weibull_min(2, scale=2.4)
    assert_allclose([d.quantile(0.2), d.variance(), d.entropy()], [first.ppf(0.2), first.var(), first.entropy()], 1e-9)

    def survival(t):
        cubes = np.maximum(np.log(t) - np.array([0, 1, 2]), 0) ** 3
        return np.exp(-np.exp(-2 + 1.5 * np.log(t) + 0.2 * cubes @ [-0.5, 1, -0.5]))

    d = jc.distribution(jc.spline([np.e], (1, np.e**2)), gamma0=-2, gamma1=1.5, gamma2=0.2)
    assert d.mean() == pytest.approx(integrate.quad(survival, 0, 500, points=[1, np.e, np.e**2])[0], rel=1e-8)
    with pytest.warns(jc.ApproximationWarning, match="no distribution"):
        assert np.isnan(jc.distribution(d.family, gamma0=-2, gamma1=1.5, gamma2=1.0).mean())


def test_an_integral_that_is_in_doubt_says_so():
    @jc.family(scale=jc.positive, returns="cdf")
    def half_cauchy(t, scale):
        return 2 / np.pi * jnp.arcsin(t / jnp.sqrt(scale**2 + t**2))

    @jc.family(shape=jc.positive, returns="survival")
    def log_lomax(t, shape):
        return (1 + jnp.log1p(t)) ** -shape

    # The first rounds to 1 where its mean has only begun to diverge. The tail of the second is no power law.
    for ask in (jc.distribution(half_cauchy, scale=1).mean, jc.distribution(log_lomax, shape=1.2).entropy):
        with pytest.warns(jc.ApproximationWarning, match="cannot be found to within 1e-05"):
            assert np.isnan(ask())


def test_draws_follow_the_curve_and_are_the_same_when_traced():
    key, theta = jax.random.key(3), np.array([0.5, 4])
    draws = jc.distribution(lindley, theta=theta).sample(key, (3000, 2))
    failed = 1 - (1 + theta + theta * draws) / (1 + theta) * np.exp(-theta * draws)
    assert stats.kstest(failed.ravel(), "uniform").pvalue > 0.01
    assert abs(stats.pearsonr(*failed.T).statistic) < 0.05
    with jax.enable_x64(True):
        assert_allclose(
            jax.jit(lambda x: jc.distribution(lindley, theta=x).sample(key, (3000, 2)))(theta), draws, 1e-11
        )


def test_it_passes_through_jit_vmap_and_forward_derivatives():
    def found(x):
        d = jc.distribution("weibull3", shape=x[0], scale=x[1], threshold=x[2])
        return jnp.stack([d.quantile(0.3), d.moment(2), d.entropy()])

    def expected(x):
        (shape, scale, threshold), (first, second) = x, jax.scipy.special.gamma(1 + jnp.array([1, 2]) / x[0])
        square = threshold**2 + 2 * threshold * scale * first + scale**2 * second
        entropy = np.euler_gamma * (1 - 1 / shape) + jnp.log(scale / shape) + 1
        return jnp.stack([threshold + scale * (-np.log(0.7)) ** (1 / shape), square, entropy])

    def with_slopes(x, f):
        return jax.vmap(jax.jacfwd(lambda x: (f(x),) * 2, has_aux=True))(x)

    points = np.array([[0.8, 2, 1], [3, 5, 0.5]])
    for ours, theirs in zip(*(engine.call(with_slopes, points, f=f) for f in (found, expected)), strict=True):
        assert_allclose(ours, theirs, 1e-8, 1e-8)
    with jax.enable_x64(False):
        single = jax.jit(lambda shape: jc.distribution("weibull", shape=shape, scale=5).entropy())(3.0)
    assert single.dtype == np.float32
    assert single == pytest.approx(stats.weibull_min(3, scale=5).entropy(), abs=1e-3)


def test_a_model_and_its_simulator_are_built_from_it():
    @jc.model(shape=jc.positive, scale=jc.positive)
    def records(data, shape, scale):
        d = jc.distribution("weibull", shape=shape, scale=scale)
        return d.log_pdf(data["t"]).sum() - d.log_survival(data["t"][:-1]).sum()

    @records.simulator
    def _(key, n, shape, scale):
        spent = jnp.cumsum(jc.distribution("exponential", scale=1).sample(key, n))
        return {"t": jc.distribution("weibull", shape=shape, scale=scale).quantile(-jnp.expm1(-spent))}

    t = np.array([1.2, 2.9, 3.3, 4.8, 5.1, 6.4])
    shape = 6 / np.log(t[-1] / t).sum()
    assert_allclose(list(jc.fit({"t": t}, records).params.values()), [shape, t[-1] / 6 ** (1 / shape)], 1e-7)

    # The last of six records has a cumulative hazard that is a gamma variable.
    drawn = jc.simulate(records, {"shape": 2, "scale": 3}, n=6, replications=500, seed=1)
    assert stats.kstest((drawn["t"][:, -1] / 3) ** 2, stats.gamma(6).cdf).pvalue > 0.01


def test_an_estimand_is_built_from_it():
    def closed(p):
        first, second = jax.scipy.special.gamma(1 + jnp.array([1, 2]) / p["shape"])
        return p["scale"] ** 2 * (second - first**2)

    # Lindley's approximation reads two derivatives.
    post = jc.posterior(jc.datasets.cosmesis(), "weibull", method="lindley")
    found = post.estimate(of=lambda p: jc.distribution("weibull", **p).variance())
    assert found == pytest.approx(post.estimate(of=closed), rel=1e-9)


def test_a_generated_family_is_the_printed_one():
    @jc.family(a=jc.positive, b=jc.positive, scale=jc.positive, returns="cdf")
    def generated(t, a, b, scale):
        return 1 - (1 - jc.distribution("rayleigh", scale=scale).cdf(t) ** a) ** b

    def log_survival(t, a, b, scale, m=np):
        return b * m.log1p(-((-m.expm1(-((t / scale) ** 2) / 2)) ** a))

    d, t = jc.distribution(generated, a=0.7, b=2.5, scale=2), [1e-100, 1e-5, 1, 30, 100]
    with mp.workdps(700):
        assert_allclose(d.log_survival(t), [float(log_survival(mp.mpf(x), 0.7, 2.5, 2, mp)) for x in t], 1e-12)
    assert d.mean() == pytest.approx(integrate.quad(lambda t: np.exp(log_survival(t, 0.7, 2.5, 2)), 0, 14)[0], rel=1e-8)

    lower = np.floor(d.sample(5, 300) * 4) / 4
    fit = jc.fit(jc.Sample(lower, lower + 0.25), generated, fixed={"scale": 2})

    def cost(u):
        first, last = (np.exp(log_survival(x, *np.exp(u), 2)) for x in (lower, lower + 0.25))
        return -np.log(first - last).sum()

    best = optimize.minimize(cost, [0, 1], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-12})
    assert_allclose([fit.params["a"], fit.params["b"], fit.loglik], [*np.exp(best.x), -best.fun], 1e-6)


def test_a_plot_has_a_line_for_each_set_of_parameters():
    d = jc.distribution("weibull", shape=[0.5, 3], scale=2)
    density, _, hazard = d.plot().figure.axes
    assert [line.get_label() for line in density.lines] == ["shape = 0.5", "shape = 3"]
    t, height = hazard.lines[1].get_data()
    assert_allclose(height, 1.5 * (t / 2) ** 2)
    own = pyplot.subplots()[1]
    assert d.plot("cdf", own, t=[2.0]) is own
    assert_allclose(own.lines[0].get_ydata(), 1 - np.exp(-1))
    pyplot.close("all")


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda d: d.quantile(95), "p must be a probability from 0 to 1, got 95"),
        (lambda d: d.entropy(0), "order must be a finite number above 0"),
        (lambda d: d.moment(np.nan), "r must be a finite number"),
        (lambda d: d.pdf([1, 2, 3]), r"do not broadcast: t \(3,\), shape \(2,\)"),
        (lambda d: d.sample(0, 5), r"give \(5, 2\)"),
        (lambda d: d.sample(None), "key must be"),
        (lambda d: d.plot("hazzard"), "Did you mean 'hazard'"),
    ],
)
def test_bad_arguments_are_named(ask, message):
    with pytest.raises(ValueError, match=message):
        ask(jc.distribution("weibull", shape=[1, 2], scale=1))
