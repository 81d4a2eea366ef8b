"""Families as papers print them, on classic data. `python -m benchmarks --only maxima` tries twenty more."""

import runpy
import warnings
from functools import cache

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import jaxcensor as jc
from benchmarks import maxima, printed
from jaxcensor.families.reading import look
from tests.families.common import uniform
from tests.support import OUTSIDE, reference

FOLDER = OUTSIDE.parent / "literature"
MAXIMA = reference("maxima")
outside = pytest.mark.skipif(not FOLDER.exists(), reason="the data may not be redistributed, and ../shared is absent")


@cache
def families():
    found = {name: x for name, x in runpy.run_path(str(FOLDER / "families.py")).items() if isinstance(x, jc.Family)}
    ranges = {**found["transmuted_weibull"].parameters, "lam": jc.between(-1, 1)}
    return found | {"transmuted_weibull": found["transmuted_weibull"].with_pieces(parameters=ranges)}


def classic(name):
    return uniform(jc.Sample(*np.loadtxt(FOLDER / f"{name}.csv", delimiter=",", skiprows=1).T))


@outside
@pytest.mark.parametrize(("name", "data"), [(name, data) for name in MAXIMA for data in MAXIMA[name]])
def test_the_maximum_is_found_and_named(name, data):
    wanted = MAXIMA[name][data]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fit = jc.fit(classic(data), families()[name])
            peaks, said = [peak.loglik for peak in fit.peaks], " ".join(str(w.message) for w in caught)
        except jc.EstimationError as error:
            peaks, said = [], str(error)
    # The reference overlooks that the beta Weibull is unbounded on any complete sample.
    assert ("unbounded" in said) == ("unbounded" in wanted) or (name == "beta_weibull" and "unbounded" in said), said
    if "peak" in wanted:
        assert min(abs(np.array(peaks) - wanted["peak"]["loglik"])) < 1e-4 or confirmed_higher(name, data, fit), said
    if "edge" in wanted and "unbounded" not in wanted:
        height = wanted["edge"]["loglik"]
        limits = [float(word) for word in said.split() if word.lstrip("-").replace(".", "", 1).isdigit()]
        assert any(abs(x - height) < 1e-4 for x in [*peaks[:1], *limits]), said
        assert said


@outside
def test_the_beta_weibull_is_unbounded_on_the_bearings():
    """With a = b = 1/c it is a power function below the last failure, and a spike of width 1/c there."""
    with mp.workdps(60):
        times, heights = [mp.mpf(t) for t in classic("bearings").lower[:23]], []
        for c in (mp.mpf(10) ** 10, mp.mpf(10) ** 20, mp.mpf(10) ** 30):
            hazards = [c * (t / max(times)) ** c for t in times]
            logs = [
                mp.log(c * h / t) - h / c + (1 / c - 1) * mp.log(-mp.expm1(-h))
                for h, t in zip(hazards, times, strict=True)
            ]
            heights.append(float(mp.fsum(logs) - 23 * mp.log(mp.beta(1 / c, 1 / c))))
    assert np.diff(heights) == pytest.approx(10 * np.log(10))


def confirmed_higher(name, data, fit):
    """The mixture has peaks above those of the reference."""
    assert name == "weibull_mixture"
    sample, (p, *rest) = classic(data), map(mp.mpf, fit.params.values())

    def density(t, shape, scale):
        return shape / t * (t / scale) ** shape * mp.exp(-((t / scale) ** shape))

    rows = zip(map(mp.mpf, sample.lower), sample.count, strict=True)
    exact = mp.fsum(n * mp.log(p * density(t, *rest[:2]) + (1 - p) * density(t, *rest[2:])) for t, n in rows)
    return abs(exact - fit.loglik) < 1e-6 and exact > MAXIMA[name][data]["peak"]["loglik"]


@outside
@pytest.mark.parametrize("name", [name for name in MAXIMA if name not in ("weibull3", "transmuted_weibull")])
def test_no_correct_formula_is_blamed(name):
    assert jc.check_family(families()[name]).problems == ()


@outside
@pytest.mark.parametrize("name", ["akash", "alpha_power_weibull"])
def test_further_families_in_any_time_unit(name):
    assert [case for case in maxima.cases([name], ["glass"], [1000, 0.001]) if not case["agrees"]] == []


@pytest.mark.parametrize("name", [*printed.CDFS, *printed.FURTHER])
def test_a_printed_formula_keeps_both_tails(name):
    """From a CDF of 1e-6 or less out to a survival of 1e-200, where the formula in float64 is 1."""
    family, values = printed.family(name), [1.3, 0.8, 1.7, 0.6][: len(printed.parameters(name))]
    y, curves = np.linspace(-30, 30, 121), family.graphs.curves
    level, log_pdf = look([curves.log_cumhaz, curves.log_pdf], y, np.log(values))
    # These two are differences whose leading terms cancel at t = 0.
    cancels = name in ("maxwell", "weighted_exponential")
    wanted = (level > (-14 if cancels else -200)) & (level < 6.1)
    assert wanted.sum() > 8 and not np.isnan(level[abs(y) < 6]).any()
    with mp.workdps(400):

        def cdf(y):
            return printed.formula(name)(mp, mp.exp(y), *map(mp.mpf, values))

        for at, got, density in zip(map(mp.mpf, y[wanted]), level[wanted], log_pdf[wanted], strict=True):
            close = 1e-9 if cancels else 1e-11
            assert got == pytest.approx(float(mp.log(-mp.log1p(-cdf(at)))), rel=close, abs=close)
            slope = (cdf(at + mp.mpf(10) ** -40) - cdf(at)) * mp.mpf(10) ** 40
            assert density == pytest.approx(float(mp.log(slope)), rel=close, abs=close)


def test_a_removable_singularity_is_its_limit():
    family, y = printed.family("alpha_power_weibull"), np.linspace(-3, 2, 6)
    for log_alpha in (0, 1e-13, -1e-13):
        level = look([family.graphs.curves.log_cumhaz], y, np.array([log_alpha, np.log(1.5), 0]))[0]
        np.testing.assert_allclose(level, 1.5 * y, atol=1e-11)


def test_a_million_draws_are_finite_and_follow_the_cdf():
    family, values = printed.family("generalized_lindley"), {"a": 2.5, "b": 0.1}
    t = jc.simulate(family, values, jc.designs.Complete(), 100, 10_000).lower.ravel()
    assert np.isfinite(t).all()
    assert stats.kstest(printed.formula("generalized_lindley")(np, t, **values), "uniform").pvalue > 1e-3


def test_a_lindley_study_loses_no_replication():
    row = jc.Study(printed.family("lindley"), {"a": 0.1}, 50, replications=400).run(progress=False).summary().iloc[0]
    assert row["used"] == 400 and abs(row["bias"]) < 0.003


@outside
def test_an_overflow_is_not_taken_for_a_higher_limit():
    """The Weibull extension tends to the Weibull as a product of two parameters grows beyond any float."""
    with pytest.raises(jc.EstimationError) as caught:
        jc.fit(classic("bearings"), printed.family("weibull_extension"))
    assert caught.value.loglik == pytest.approx(jc.fit(classic("bearings"), "weibull").loglik, abs=1e-4)
