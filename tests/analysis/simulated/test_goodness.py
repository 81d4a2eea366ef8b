from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate, stats

import jaxcensor as jc
from jaxcensor.analysis.simulated import statistics

D, TRUTH = jc.designs, {"shape": 1.5, "scale": 2.0}
T = 2 * np.random.default_rng(2).weibull(1.5, 20)


def law(fit):
    return stats.weibull_min(fit.params["shape"], scale=fit.params["scale"])


@pytest.mark.core
def test_complete_statistics_and_p_values_are_scipys():
    fit = jc.fit(jc.Sample(T, T))
    found, known = fit.goodness(), {"c": fit.params["shape"], "scale": fit.params["scale"], "loc": 0}
    for name in ("ks", "cvm", "ad"):
        theirs = stats.goodness_of_fit(stats.weibull_min, T, known_params=known, statistic=name, n_mc_samples=9)
        assert getattr(found, name).statistic == pytest.approx(theirs.statistic, rel=1e-9)
    assert found.ks.textbook_p_value == pytest.approx(stats.kstest(T, law(fit).cdf).pvalue)
    assert found.cvm.textbook_p_value == pytest.approx(stats.cramervonmises(T, law(fit).cdf).pvalue)
    assert statistics._anderson_darling(np.array([1.933, 2.492, 3.878])) == pytest.approx([0.1, 0.05, 0.01], rel=2e-3)
    assert "textbook" in found.summary() and found.ks.p_value < found.ks.textbook_p_value


def by_integration(gap, knots):
    pieces = list(pairwise(knots))
    ks = max(abs(gap(x)) for a, b in pieces for x in (a + 1e-12, b - 1e-12))
    weights = (lambda u: 1, lambda u: 1 / (u * (1 - u)))
    return [ks, *(20 * sum(integrate.quad(lambda u, w=w: gap(u) ** 2 * w(u), *x)[0] for x in pieces) for w in weights)]


def test_censored_statistics_are_their_integrals():
    failed = np.arange(20) % 3 != T.argmax() % 3
    fit = jc.fit(jc.Sample.right_censored(T, failed))
    curve = stats.ecdf(stats.CensoredData.right_censored(T, ~failed)).cdf
    expected = by_integration(lambda u: curve.evaluate(law(fit).ppf(u)) - u, [0, *law(fit).cdf(np.sort(T))])
    found = fit.goodness()
    assert [found.ks.statistic, found.cvm.statistic, found.ad.statistic] == pytest.approx(expected, rel=1e-7)
    assert found.ks.textbook_p_value is None

    fit = jc.fit(jc.simulate("weibull", TRUTH, D.Visits(4, 1.5), 20))
    low, high = law(fit).cdf([fit.sample.lower, fit.sample.upper])
    expected = by_integration(lambda u: np.clip((u - low) / (high - low), 0, 1).mean() - u, np.unique([low, high]))
    found = fit.goodness(D.Visits(4, 1.5))
    assert [found.ks.statistic, found.cvm.statistic, found.ad.statistic] == pytest.approx(expected, rel=1e-7)
    with pytest.raises(ValueError, match="Give the design"):
        fit.goodness()
    with pytest.raises(ValueError, match="cannot give"):
        fit.goodness(D.TypeI(2))


@pytest.mark.parametrize(
    ("design", "given"),
    [
        (D.Complete(), False),
        (D.RandomRight(6), True),
        (D.Progressive("even", failures=12), False),
        (D.Visits(4, 1.5), True),
    ],
    ids=repr,
)
def test_p_values_are_uniform_under_the_true_model(design, given):
    found = jc.fit(jc.simulate("weibull", TRUTH, design, 20, 600)).goodness(design if given else None, 99)
    for test in (found.ks, found.cvm, found.ad):
        assert stats.kstest(test.p_value - 0.005, "uniform").pvalue > 0.002


def test_estimating_the_censoring_does_not_raise_the_size():
    """At n = 20 the test is then a little conservative."""
    found = jc.fit(jc.simulate("weibull", TRUTH, D.RandomRight(6), 20, 600)).goodness(resamples=99)
    for test in (found.ks, found.cvm, found.ad):
        assert 0.05 < np.mean(test.p_value <= 0.1) < 0.125


def test_a_wrong_family_is_rejected_and_compare_shows_it():
    t = np.random.default_rng(0).weibull(4, 30)
    ranking = jc.compare(jc.Sample(t, t), ["exponential", "weibull"], criterion="hqic", goodness=True, resamples=199)
    best, worst = ranking.records()
    assert (best["family"], worst["ad_p_value"]) == ("weibull", 1 / 200) and best["ad_p_value"] > 0.05
    assert best["hqic"] == pytest.approx(4 * np.log(np.log(30)) - 2 * best["loglik"])
    assert "textbook KS p" in ranking.summary()
    assert jc.compare(jc.Sample(t, t), ["weibull"]).records()[0]["ks"] == best["ks"]


def test_ten_billion_units_have_their_statistics_and_textbook_p_values():
    t, n = np.array([1.0, 2, 3]), 1e10
    ranking = jc.compare(jc.Sample(t, t, np.array([0.2, 0.5, 0.3]) * n), ["weibull"])
    fit = ranking.fits["weibull"]
    assert ranking.records()[0]["ks"] == pytest.approx(abs(law(fit).cdf(t) - [[0, 0.2, 0.7], [0.2, 0.7, 1]]).max())
    five_percent = np.array([[1.3581 / n**0.5, 0.46136, 2.4924]])
    assert statistics.textbook_p_values(fit._model, fit._batch, fit._u[None], five_percent) == pytest.approx(0.05, 1e-3)
