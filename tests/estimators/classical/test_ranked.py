"""The estimators on ordered failures, against SciPy and the `reliability` package."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

import jaxcensor as jc
from benchmarks import printed
from jaxcensor.data.ranks import counted_ranks, usual_width
from jaxcensor.lifetime.methods import positions as ranked

RNG = np.random.default_rng(4)
T = np.sort(3 * RNG.weibull(1.6, 24))
FAILED = RNG.random(24) < 0.75
METHODS = [
    "spacings", "least_squares", "weighted_least_squares", "cramer_von_mises", "anderson_darling", "percentile",
    "rank_regression",
]  # fmt: skip
LAWS = {
    "weibull": lambda shape, scale: stats.weibull_min(shape, scale=scale),
    "gamma": lambda shape, scale: stats.gamma(shape, scale=scale),
    "generalized_exponential": lambda shape, scale: stats.exponweib(shape, 1, scale=scale),
    "chen": lambda a, b: type(
        "Chen", (), {
            "cdf": lambda t: -np.expm1(-a * np.expm1(t**b)), "sf": lambda t: np.exp(-a * np.expm1(t**b)),
            "ppf": lambda p: np.log1p(-np.log1p(-p) / a) ** (1 / b),
        },
    ),
}  # fmt: skip


def objective(method, law, failed):
    t, n = T[failed], len(T)
    g, i = (n - np.arange(n))[failed], np.arange(1, n + 1)
    p = 1 - np.cumprod(g / (g + 1))
    return {
        "spacings": lambda: -np.log(np.diff([0, *law.cdf(t), 1])).sum() - np.log(law.sf(T[~failed])).sum(),
        "least_squares": lambda: ((law.cdf(t) - p) ** 2).sum(),
        "weighted_least_squares": lambda: ((law.cdf(t) - p) ** 2 / (np.cumprod(g / (g + 2)) - (1 - p) ** 2)).sum(),
        "cramer_von_mises": lambda: ((law.cdf(t) - (2 * i - 1) / (2 * n)) ** 2).sum(),
        "anderson_darling": lambda: -((2 * i - 1) * np.log(law.cdf(t) * law.sf(t[::-1]))).sum() / n,
        "percentile": lambda: ((t - law.ppf(p)) ** 2).sum(),
        "rank_regression": lambda: (np.log(t / law.ppf(((n + 1) * p - 0.3) / (n + 0.4))) ** 2).sum(),
    }[method]()


@pytest.mark.parametrize(
    ("name", "method"),
    [
        *(("weibull", method) for method in METHODS),
        ("chen", "percentile"),
        *(("chen", x) for x in ("spacings", "anderson_darling")),
        *(("gamma", x) for x in ("least_squares", "rank_regression")),
    ],
)
def test_the_estimate_is_that_of_a_direct_minimisation(name, method):
    for failed in [np.ones(24, bool), *[FAILED] * (method not in METHODS[3:5])]:
        fit = jc.fit(jc.Sample.right_censored(T, failed), printed.family(name) if name == "chen" else name, method)
        ours = np.log(list(fit.params.values()))
        options = {"method": "Nelder-Mead", "options": {"xatol": 1e-9, "fatol": 1e-13}}
        found = optimize.minimize(
            lambda u, x: objective(method, LAWS[name](*np.exp(u)), x), ours + 0.1, failed, **options
        )
        np.testing.assert_allclose(ours, found.x, atol=1e-6)


def test_spacings_are_scipys_with_ties_and_have_the_likelihoods_errors():
    fit = jc.fit(jc.Sample(T, T), method="spacings")

    def polished(f, **_):
        return optimize.minimize(f, [1.5, 0, 3], method="Nelder-Mead", bounds=_["bounds"], tol=1e-12)

    bounds = {"c": (0.1, 9), "loc": (0, 0), "scale": (0.1, 9)}
    theirs = stats.fit(stats.weibull_min, T, bounds, method="mse", optimizer=polished).params
    assert list(fit.params.values()) == pytest.approx([theirs.c, theirs.scale], rel=1e-6)
    assert fit.stderr == pytest.approx(jc.fit(jc.Sample(T, T)).stderr, rel=0.15)
    assert fit.loglik == pytest.approx(LAWS["weibull"](*fit.params.values()).logpdf(T).sum())
    tied = jc.fit(jc.Sample([1, 2, 4], [1, 2, 4], [1, 3, 1]), "exponential", "spacings").params["scale"]
    exact = optimize.minimize_scalar(
        lambda s: (
            -np.log(np.diff([0, *stats.expon.cdf([1, 2, 4], scale=s), 1])).sum() - 2 * stats.expon.logpdf(2, scale=s)
        ),
        bounds=(0.5, 9),
        options={"xatol": 1e-9},
    )
    assert tied == pytest.approx(exact.x, rel=1e-6)


@pytest.mark.core
def test_rank_regression_is_that_of_the_reliability_package():
    """The figures are from its version 0.9.0, with method="RRX"."""
    times = [17, 44, 78, 121, 150, 209, 260, 344, 30, 100, 121.5, 400, 400]
    fit = jc.fit(jc.Sample.right_censored(times, np.arange(13) < 8), method="rank_regression")
    assert list(fit.params.values()) == pytest.approx([1.0523662686586355, 286.14878549667077], rel=1e-6)


def test_batches_studies_and_bootstraps_give_the_same_estimates():
    estimators = [jc.Classical("least_squares", "bootstrap", resamples=39)]
    study = jc.Study("weibull", {"shape": 1.5, "scale": 1}, 24, jc.designs.TypeII(18), estimators, 6, estimands="shape")
    kept = study.run(keep=True).replications()
    single = jc.fit(study.sample(0, 4), method="least_squares")
    assert kept.estimate[4] == pytest.approx(single.params["shape"], rel=1e-8)
    assert kept.stderr.isna().all() and (kept.low < kept.high).all() and (kept.status == "ok").all()
    assert np.isnan([*single.stderr.values(), single.survival(1.0).low]).all()
    assert "no standard errors" in single.summary()
    with pytest.raises(ValueError, match="no Wald interval"):
        single.interval()


def test_censoring_that_a_method_cannot_take_is_refused():
    with pytest.raises(jc.DataError, match=r"row 2 .*only a complete sample"):
        jc.fit(jc.Sample([1, 2, 3], [1, np.inf, 3]), method="anderson_darling")
    with pytest.raises(jc.DataError, match="only exact and right-censored"):
        jc.fit(jc.datasets.cosmesis(), method="spacings")
    with pytest.raises(ValueError, match="takes only complete samples"):
        jc.Study("exponential", {"scale": 1}, 9, jc.designs.TypeI(1), "cramer_von_mises")
    with pytest.raises(ValueError, match="needs standard errors"):
        jc.Classical("percentile", "bootstrap_t")


def sums_by_unit(count, failed):
    """For each row, the sums over its failures that the objectives need, unit by unit in extended precision."""
    row, n = np.repeat(np.arange(len(count)), count), np.longdouble(sum(count))
    g, row = (n - np.arange(len(row)))[failed[row]], row[failed[row]]
    survival = np.cumprod(g / (g + 1))
    weight = 1 / (survival**2 * np.expm1(np.cumsum(np.log1p(1 / (g * (g + 2))))))
    terms = [1 - survival, np.log(-np.log(survival)), (1 - survival) ** -0.5, weight / weight.mean()]
    return [np.bincount(row, x.astype(float), len(count)) for x in terms]


@given(st.lists(st.tuples(st.floats(0, 4.5), st.booleans()), max_size=8), st.floats(0, 4.5))
def test_a_few_ranks_give_the_sums_over_all_the_failures(rows, last):
    powers, failed = np.array([*rows, (last, True)]).T
    count, failed, t = (10**powers).astype(int), failed > 0, np.arange(1.0, len(powers) + 1)
    ranks = counted_ranks(jc.Sample.right_censored([t], [failed], [count]))
    plain, weighted = ranked.least_squares(ranks), ranked.weighted_least_squares(ranks)
    used = ranks.failed
    p, c, row = plain._position[used], plain.count[used], ranks.times[used].astype(int) - 1
    terms = [c * p, c * np.log(-np.log1p(-p)), c * p**-0.5, weighted.count[used]]
    found = [np.bincount(row, x, len(count)) for x in terms]
    np.testing.assert_allclose(found, sums_by_unit(count, failed), rtol=1e-9, atol=1e-9)
    assert plain.n <= usual_width(len(t), int(count.sum()))


@pytest.mark.parametrize("method", ["spacings", "weighted_least_squares", "anderson_darling", "percentile"])
def test_counts_give_the_estimates_of_repeated_rows(method):
    count = np.random.default_rng(1).choice([0, 1, 3, 11, 400], 24)
    failed = FAILED | (method in METHODS[3:5])
    counted = jc.fit(jc.Sample.right_censored(T[::-1], failed[::-1], count[::-1]), method=method)
    repeated = jc.fit(jc.Sample.right_censored(T.repeat(count), failed.repeat(count)), method=method)
    assert counted.params == pytest.approx(repeated.params, rel=1e-8)


def test_billions_of_units_give_the_limit_of_the_objective():
    """Each tie then covers a range of probability, over which the Weibull's log quantile has a known integral."""
    t, count = np.array([1.0, 2, 4, 7]), np.array([1, 3, 4, 2]) * 10**9
    edges = np.r_[0, count.cumsum() / count.sum()]
    means = [integrate.quad(lambda p: np.log(-np.log1p(-p)), *ends)[0] for ends in pairwise(edges)]
    centre = np.diff(edges) @ np.log(t)
    slope = (means @ np.log(t) + np.euler_gamma * centre) / (np.pi**2 / 6)
    fit = jc.fit(jc.Sample(t, t, count), method="rank_regression")
    assert list(fit.params.values()) == pytest.approx([1 / slope, np.exp(centre + np.euler_gamma * slope)], rel=1e-6)
    with pytest.raises(ValueError, match=r"percentile needs a quantile .* for each failure"):
        jc.fit(fit.sample, jc.mixture("weibull", "weibull"), "percentile")


@pytest.mark.parametrize("running", [1e4, 1e9])
def test_least_squares_finds_a_few_failures_among_many_units(running):
    """The failures lie at their plotting positions exactly, so the distance is 0 at the true parameters."""
    t = stats.lognorm.ppf(np.arange(1, 13) / (running + 13), 0.5, scale=np.exp(7))
    sample = jc.Sample.right_censored([*t, 2 * t[-1]], np.arange(13) < 12, [*[1] * 12, running])
    for method in ("least_squares", "weighted_least_squares"):
        assert list(jc.fit(sample, "lognormal", method).params.values()) == pytest.approx([7, 0.5], rel=1e-7)
