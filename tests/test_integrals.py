"""Integrals over narrow, many-peaked and heavy-tailed lifetimes, against closed forms and dense rules."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, special, stats

import jaxcensor as jc
from jaxcensor.analysis.planning.stages import by_stages
from jaxcensor.families import resolve
from jaxcensor.families.curves import races
from jaxcensor.families.curves.curve import Curve
from jaxcensor.families.reading import look
from jaxcensor.numerics.solve.quadrature import equal_cells, refined

D, W2 = jc.designs, jc.mixture("weibull", "weibull")


@jc.family(k1=jc.positive, s1=jc.positive, k2=jc.positive, s2=jc.positive, w=jc.unit_interval, returns="survival")
def printed(t, k1, s1, k2, s2, w):
    return w * jnp.exp(-((t / s1) ** k1)) + (1 - w) * jnp.exp(-((t / s2) ** k2))


def weibull(t, k, s):
    """S and the density, for complex parameters too."""
    h = np.exp(np.minimum((power := k * np.log(t / s)).real, 6.5) + (power - power.real))
    return np.stack([np.exp(-h), k * h * np.exp(-h) / t])


def two_peaks(t, k1, s1, k2, s2, w):
    return w * weibull(t, k1, s1) + (1 - w) * weibull(t, k2, s2)


def dense(end, panels):
    """Nodes and weights on (0, end), graded towards 0."""
    edges = np.r_[np.geomspace(1e-14, 1, 24)[:-1], 1 : panels + 1] * end / panels
    (x, w), widths = np.polynomial.legendre.leggauss(8), np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * (x + 1) / 2).ravel(), (widths * w / 2).ravel()


def outcomes(design, law):
    """The weights of a unit's outcomes, and their probabilities or densities as a function of the parameters."""
    if isinstance(design, D.TypeI):
        t, w = dense(design.time, 2000)
        return np.r_[w, 1], lambda *p: np.r_[law(t, *p)[1], law(design.time, *p)[0]]
    if isinstance(design, D.CurrentStatus):
        t, w = dense(design.scale, 2000)
        return np.r_[w, w] / design.scale, lambda *p: np.r_[law(t, *p)[0], 1 - law(t, *p)[0]]
    if isinstance(design, D.Middle):
        (a, b), (t, w), (z, v) = (design.start_rate, design.width_rate), dense(40, 100), dense(40, 100)
        seen, hidden = 1 - a * (np.exp(-a * t) - np.exp(-b * t)) / (b - a), np.outer(v * b * np.exp(-b * z), w)
        return np.r_[w * seen, (hidden * a * np.exp(-a * t)).ravel()], lambda *p: np.r_[
            law(t, *p)[1], (law(t, *p)[0] - law(t + z[:, None], *p)[0]).ravel()
        ]
    (t, w), (z, v) = dense(design.visits * design.gap, 20 * design.visits), dense(design.gap, 20)
    visits = [stats.irwinhall(j + 1, scale=design.gap).pdf(t) * w for j in range(design.visits)]
    weight = np.r_[v / design.gap, visits[-1], np.outer(v / design.gap, sum(visits[:-1])).ravel()]
    return weight, lambda *p: np.r_[
        1 - law(z, *p)[0], law(t, *p)[0], (law(t, *p)[0] - law(t + z[:, None], *p)[0]).ravel()
    ]


def slopes_of(f, at):
    """By complex steps."""
    return np.array([f(*(at + 1e-30j * way)).imag * 1e30 for way in np.eye(len(at))])


def information_of(design, law, truth):
    weight, chance = outcomes(design, law)
    p, slopes = chance(*truth), slopes_of(chance, truth)
    return slopes * np.where(p > 1e-15, weight / p.clip(1e-15), 0) @ slopes.T


@given(st.floats(0.01, 0.99), st.floats(-6, -1), st.integers(0, 40))
def test_the_stated_error_covers_the_true_one(place, log_width, splits):
    width = 10**log_width

    def step(x, w):
        return (w[0] * special.expit((x[0] - place) / width)).sum(1)

    mesh = refined(step, equal_cells(1), (12,), 1e-9, splits, np.zeros(1))
    exact = width * (np.logaddexp(0, (1 - place) / width) - np.logaddexp(0, -place / width))
    assert abs(mesh.total - exact) <= 3 * mesh.error + 1e-12
    assert splits < 30 or mesh.error <= 1e-9


@pytest.mark.parametrize(
    ("family", "law", "truth", "design"),
    [
        (W2, two_peaks, [1.2, 1, 4, 8, 0.3], D.TypeI(10)),
        (printed, two_peaks, [60, 1, 80, 30, 0.99], D.TypeI(40)),
        (printed, two_peaks, [9, 1, 40, 6, 0.4], D.CurrentStatus(9)),
        (printed, two_peaks, [1.5, 1, 8, 6, 0.4], D.Middle(0.7, 0.6)),
        ("weibull", weibull, [30, 1], D.Visits(5, 0.8)),
        ("weibull", weibull, [0.6, 0.1], D.Visits(3, 2)),
    ],
    ids=["mixture", "rare peak", "current status", "middle", "narrow", "heavy"],
)
def test_the_information(family, law, truth, design):
    found = jc.information(family, dict(zip(resolve(family).names, truth, strict=True)), design, 200)
    expected = 200 * information_of(design, law, truth)
    sizes = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    np.testing.assert_allclose(found / sizes, expected / sizes, atol=1e-6)
    assert (found.error > 0).all() and (found.error < 1e-6 * sizes).all()


def test_a_type_2_test_of_two_peaks():
    """A failure at t is seen if fewer than 45 of the other 49 came before. It adds its log hazard's gradient."""
    truth, (t, w) = [3, 1, 25, 10, 0.7], dense(12, 2000)
    (survival, density), slopes = (
        two_peaks(t, *truth),
        slopes_of(lambda *p: np.diff(np.log(two_peaks(t, *p)), axis=0)[0], truth),
    )
    expected = slopes * (50 * w * density * stats.binom.cdf(44, 49, 1 - survival)) @ slopes.T
    found = jc.information(printed, dict(zip(printed.names, truth, strict=True)), D.TypeII(45), 50)
    np.testing.assert_allclose(np.diag(found), np.diag(expected), rtol=1e-6)


def test_an_information_that_misses_units_says_so():
    with pytest.warns(jc.ApproximationWarning, match="never fail"):
        found = jc.information("weibull_cure", {"shape": 2, "scale": 1, "cured": 0.3}, D.Complete(), 10)
    assert found.error[0, 0] > 0.1 * found[0, 0]


def test_a_plan_does_not_depend_on_the_time_unit():
    def plan(unit):
        truth, design = {"shape": 0.09 / unit, "rate": 0.001 / unit}, D.Grouped([20 * unit, 40 * unit, 60 * unit])
        return jc.optimal_design("gompertz", truth, design, 50, "median", duration=80 * unit)

    years, hours = plan(1), plan(8766)
    assert hours.value / 8766**2 == pytest.approx(years.value, rel=1e-7) and round(years.value, 2) == 3.73
    np.testing.assert_allclose(np.array(hours.design.times) / 8766, years.design.times, rtol=1e-4)


@pytest.mark.parametrize("n", [30, 5000])
@pytest.mark.parametrize("leaving", [None, {"shares": 0.3}, {"removals": 4}])
def test_the_slopes_in_the_inspection_times(n, leaving):
    def at(shift):
        times = (np.array([0.4, 1, 1.7]) * np.exp(shift)).tolist()
        design = D.Grouped(times) if leaving is None else D.ProgressiveInterval(times, **leaving)
        return by_stages(resolve("weibull"), np.log([1.5, 1.2]), design, n)

    expected = [(at(step).information - at(-step).information) / 2e-5 for step in 1e-5 * np.eye(3)]
    np.testing.assert_allclose(at(0).slopes, expected, atol=1e-7 * n)


def test_the_length_of_a_test_with_a_heavy_tail():
    """The log-logistic's order statistics have means in closed form."""
    plan = jc.optimal_design("loglogistic", {"shape": 1.2, "scale": 1}, D.TypeII(3), 10, duration=99)
    assert plan.design.failures == 10
    assert plan.duration == pytest.approx(special.beta(10 + 1 / 1.2, 1 - 1 / 1.2) * 10, rel=1e-7)


def unconstrained(family, values):
    return np.array([c.unconstrained(np.float64(x)) for c, x in zip(family.parameters.values(), values, strict=True)])


def test_the_restricted_mean_of_two_peaks():
    def exact(truth, limit):
        k, s, w = np.array(truth[0:4:2]), np.array(truth[1:4:2]), np.array([truth[4], 1 - truth[4]])
        return w @ (s * special.gamma(1 + 1 / k) * special.gammainc(1 / k, np.exp((k * np.log(limit / s)).clip(max=9))))

    with jax.enable_x64():
        found = jax.jit(lambda u, limit: jnp.exp(Curve(printed, u).log_time_left(0 * limit, limit)))
        for truth in [[1.5, 1, 25, 100, 0.7], [300, 1e-3, 90, 1e4, 0.999], [0.1, 1, 50, 7, 0.2]]:
            for limit in np.array([1, 1.5, np.inf]) * truth[3]:
                assert found(unconstrained(printed, truth), limit) == pytest.approx(exact(truth, limit), rel=1e-8)


def test_a_race_of_families_without_a_closed_quantile():
    def log_odds(u, rival):
        return races.log_odds_of_outliving(Curve(printed, u, rival=Curve(resolve("weibull"), rival)), u[0])

    def exact(truth):
        t, w = dense(40, 20_000)
        return special.logit(w @ (two_peaks(t, *truth)[1] * stats.weibull_min(3, scale=15).cdf(t)))

    with jax.enable_x64():
        found = jax.jit(lambda u, rival: jax.jvp(lambda u: log_odds(u, rival), (u,), (jnp.eye(5)[3],)))
        for truth in np.array([[2, 1, 200, 14, 0.9], [50, 0.1, 3, 0.2, 0.5]]):
            value, slope = found(unconstrained(printed, truth), np.log([3, 15]))
            up, down = (exact(truth * np.exp(step * np.eye(5)[3])) for step in (1e-5, -1e-5))
            assert (value, slope) == pytest.approx((exact(truth), (up - down) / 2e-5), abs=1e-6)


def test_a_hopeless_race_keeps_its_digits():
    """The strong unit's H is tiny, so the chance is its mean at the weak one's lifetime."""
    with jax.enable_x64():
        weak, strong = (Curve(resolve("weibull"), jnp.log(jnp.array(x))) for x in ([14, 0.4], [1400.0, 24]))
        found = jax.jit(lambda t: races.log_odds_of_outliving(replace(weak, rival=strong), t))(1.0)
    assert found == pytest.approx(1400 * np.log(0.4 / 24) + special.gammaln(101), rel=1e-9)


def test_stress_and_strength_of_a_printed_exponential():
    @jc.family(scale=jc.positive, returns="cdf")
    def plain(t, scale):
        return 1 - jnp.exp(-t / scale)

    group = np.arange(40) % 2
    t = np.random.default_rng(0).exponential(1 + group)
    fit = jc.fit(jc.Sample(t, t, covariates={"g": group}), plain, formula="g")
    assert fit.stress_strength({"g": 1}, {"g": 0}).value == pytest.approx(t[1::2].sum() / t.sum(), rel=1e-7)


def test_a_cause_found_long_after_every_unit_has_failed():
    family, sample = jc.competing("weibull", "weibull"), jc.Sample([0.0], [120.0], cause=[1])
    for shape in (12, 80):
        h, w = dense(0.6, 600)
        chance = w @ (np.exp(-h) * weibull(300 * h**2, shape, 50)[0])
        params = dict(zip(family.names, [0.5, 300, shape, 50], strict=True))
        with jax.enable_x64():
            assert jc.loglik(family, params, sample) == pytest.approx(np.log(chance), abs=1e-7)


def test_a_printed_density_with_two_narrow_peaks():
    @jc.family(gap=jc.positive, sd=jc.positive, returns="density")
    def twins(t, gap, sd):
        return sum(jnp.exp(-(((jnp.log(t) - m) / sd) ** 2) / 2) for m in (0, gap)) / (2 * t * sd * (2 * np.pi) ** 0.5)

    for gap, sd in [(4.6, 0.05), (2, 0.01), (9, 0.3)]:
        y = np.linspace(-3 * sd, gap + 3 * sd, 60)
        expected = (stats.norm.sf(y, 0, sd) + stats.norm.sf(y, gap, sd)) / 2
        found = np.exp(look([twins.graphs.curves.log_survival], y, np.log([gap, sd]))[0])
        np.testing.assert_allclose(found, expected, rtol=1e-7)


class TestOneFreeScale:
    """A Weibull of shape 30, where the second-order methods are sums that NumPy can take."""

    @staticmethod
    def case(design):
        sample = jc.simulate("weibull", {"shape": 30, "scale": 1}, design, 150, seed=1)
        weight, chance = outcomes(design, weibull)

        @np.errstate(all="ignore")
        def loglik(scale):
            before, after = (np.exp(-((end / scale) ** 30)) for end in (sample.lower, sample.upper))
            return np.log(before - after).sum()

        def at(scale):
            """Each outcome's count times its score, its probability, and the derivative of that."""
            p, slope = chance(30, scale).clip(1e-300), chance(30, scale + 1e-30j).imag * 1e30
            return np.where(p > 1e-14, 150 * weight * slope, 0), p, slope

        return sample, loglik, at

    def test_rstar(self):
        sample, loglik, at = self.case(design := D.Visits(3, 0.8))
        fit = jc.fit(sample, fixed={"shape": 30})
        top, (influence, p, slope) = fit.params["scale"], at(fit.params["scale"])

        def rstar(scale):
            r = np.sign(top - scale) * np.sqrt(2 * (loglik(top) - loglik(scale)))
            u = influence @ np.log(p / at(scale)[1]) / (influence @ (slope / p)) / fit.stderr["scale"]
            return r + np.log(u / r) / r

        ends = fit.interval(method="rstar", design=design)["scale"]
        assert list(map(rstar, ends)) == pytest.approx([1.959964, -1.959964], abs=2e-5)

    def test_the_bias(self):
        sample, _, at = self.case(design := D.CurrentStatus(3))
        top = jc.fit(sample, fixed={"shape": 30}).params["scale"]
        (influence, p, slope), curvature = at(top), (at(top + 1e-6)[2] - at(top - 1e-6)[2]) / 2e-6
        bias = -influence @ (curvature / p) / 2 / (influence @ (slope / p)) ** 2
        found = jc.fit(sample, "weibull", "bias_corrected", fixed={"shape": 30}, design=design)
        assert top - found.params["scale"] == pytest.approx(bias, rel=1e-5)

    def test_jeffreys_prior(self):
        sample, loglik, at = self.case(design := D.CurrentStatus(1.1))
        scales = np.linspace(0.85, 1.3, 200)
        density = [np.exp(loglik(s)) * np.sqrt(np.sum(np.prod(x[::2], 0) / x[1])) for s in scales for x in [at(s)]]
        found = jc.posterior(sample, "weibull", "jeffreys", "quadrature", fixed={"shape": 30}, design=design)
        assert found.estimate()["scale"] == pytest.approx(np.average(scales, weights=density), rel=1e-6)


def test_mean_imputation_across_a_gap():
    """With one parameter free, the estimate is a fixed point that SciPy can find."""
    t, fixed = np.r_[np.linspace(0.5, 1.5, 9), 65, 102, 89], {"k1": 3, "s1": 1, "k2": 6, "w": 0.7}

    def refitted(s2):
        def law(x, s2=s2):
            return two_peaks(x, 3, 1, 6, s2, 0.7)

        filled = np.r_[t, 1.2 + integrate.quad(lambda x: law(x)[0], 1.2, 200, points=[3, 90])[0] / law(1.2)[0]]
        return optimize.brentq(lambda s: np.log(law(filled, s + 1e-30j)[1]).imag.sum(), 50, 150)

    found = jc.fit(jc.Sample(np.r_[t, 1.2], np.r_[t, np.inf]), printed, "mean_imputation", fixed=fixed)
    assert found.params["s2"] == pytest.approx(optimize.fixed_point(refitted, 90.0, method="iteration"), rel=1e-6)


def test_a_study_retries_the_replications_that_need_it():
    design, options = D.CurrentStatus(3), {"fixed": {"shape": 30}}
    estimator = jc.Classical("bias_corrected", design=True, **options)
    study = jc.Study("weibull", {"shape": 30, "scale": 1}, [150], [design], [estimator], 3, estimands=["scale"])
    fits = [jc.fit(study.sample(0, i), "weibull", "bias_corrected", design=design, **options) for i in range(3)]
    found = study.run(keep=True).replications()
    assert list(found.estimate) == pytest.approx([fit.params["scale"] for fit in fits], rel=1e-7)


def test_a_hazard_with_steps_is_integrated_wherever_they_fall():
    cuts = np.linspace(0.5, 6, 9)
    stepped = jc.family(rate=jc.positive, returns="hazard")(lambda t, rate: rate * (1 + sum(t > c for c in cuts)))
    t = np.r_[np.linspace(0.1, 8, 300), cuts]
    expected = -0.3 * (t + np.maximum(t[:, None] - cuts, 0).sum(1))
    np.testing.assert_allclose(jc.distribution(stepped, rate=0.3).log_survival(t), expected, rtol=1e-7)


def test_a_density_whose_narrow_peak_is_missed_says_so():
    @jc.family(width=jc.positive, returns="density")
    def peaked(t, width):
        def lognormal(mean, sd):
            return jnp.exp(-(((jnp.log(t) - mean) / sd) ** 2) / 2) / (sd * t * np.sqrt(2 * np.pi))

        return 0.8 * lognormal(0, 1) + 0.2 * lognormal(0.9, width)

    t = jc.simulate(peaked, {"width": 0.02}, jc.designs.Complete(), 2000).lower
    assert np.mean(abs(np.log(t) - 0.9) < 0.06) == pytest.approx(0.225, abs=0.03)
    with pytest.warns(jc.ApproximationWarning, match="misses a narrow peak"):
        jc.simulate(peaked, {"width": 0.002}, jc.designs.Complete(), 2000)
