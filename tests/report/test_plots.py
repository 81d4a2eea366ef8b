import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import jaxcensor as jc
from tests.estimators.oracle import loglik
from tests.support import data, reference

PEAK = reference("mle")["cosmesis"]["weibull"]
CURVE = stats.weibull_min(PEAK["params"]["shape"], scale=PEAK["params"]["scale"])


@pytest.fixture
def ax():
    yield plt.subplots()[1]
    plt.close("all")


@pytest.mark.parametrize(("kind", "f"), [("survival", CURVE.sf), ("hazard", lambda t: CURVE.pdf(t) / CURVE.sf(t))])
def test_the_curve_is_drawn_over_turnbulls(ax, kind, f):
    assert jc.fit(data("cosmesis")).plot(kind, ax) is ax
    t, value = ax.lines[0].get_data()
    np.testing.assert_allclose(value, f(t), rtol=1e-5)
    assert "Turnbull" in ax.get_legend().texts[-1].get_text()


@pytest.mark.core
def test_the_fit_is_straight_on_probability_paper(ax):
    t, height = jc.fit(data("cosmesis")).plot("probability", ax).lines[0].get_data()
    assert np.corrcoef(np.log(t), height)[0, 1] == pytest.approx(1)
    assert ax.get_xscale() == "log"


def test_contours_are_likelihood_ratio_regions(ax):
    jc.fit(data("cosmesis")).plot("contour", ax)
    for path, level in zip(ax.collections[0].get_paths(), [0.5, 0.9, 0.95, 0.99], strict=True):
        shape, scale = path.vertices.T
        drop = PEAK["loglik"] - loglik(data("cosmesis"), shape, np.log(scale))
        np.testing.assert_allclose(2 * drop, stats.chi2.ppf(level, 2), rtol=0.02)


def test_a_posterior_is_drawn_with_its_hpd_interval(ax):
    sample = jc.Sample(np.arange(1.0, 11), np.arange(1.0, 11))
    post = jc.posterior(sample, "exponential", method="quadrature")
    x, density = post.plot(ax).lines[0].get_data()
    np.testing.assert_allclose(density, stats.invgamma(10, scale=55).pdf(x), atol=0.05 * density.max())
    shaded = ax.collections[0].get_paths()[0].vertices[:, 0]
    assert np.ptp(stats.invgamma(10, scale=55).cdf(shaded)) == pytest.approx(0.95, abs=1e-3)


def test_a_study_has_error_bars_and_users_text_stays_text(ax):
    result = jc.Study("exponential", {"scale": 1}, [5, 20], estimators={r"_$\oops$": "guo_mean"}, replications=50).run()
    result.plot("mse", ax).figure.canvas.draw()
    points, _, (bars,) = ax.containers[0]
    np.testing.assert_allclose(points.get_ydata().astype(float), result.summary().mse)
    np.testing.assert_allclose([np.ptp(bar[:, 1]) for bar in bars.get_segments()], 3.92 * result.summary().mse_mcse)
    assert "oops" in ax.get_legend().texts[0].get_text()
    assert len(result.plot(["bias", "mse", "coverage"]).figure.axes) == 3


def test_many_intervals_are_drawn_as_one_shape_that_follows_the_curve(ax):
    t = np.sort(np.random.default_rng(0).exponential(size=30_000))
    jc.turnbull(jc.Sample(t, t + np.diff(t, append=t[-1] + 1e-3) / 2)).plot(ax)
    x, y = ax.lines[0].get_data()
    assert not ax.patches and len(ax.collections) == 1 and len(x) < len(t)
    np.testing.assert_allclose(y, 1 - np.searchsorted(t, x) / len(t), atol=1e-4)


def test_a_box_covers_just_its_interval_and_its_mass(ax):
    jc.turnbull(jc.Sample([1, 3, 4], [2, 3, 7])).plot(ax)
    (shape,) = ax.collections[0].get_paths()
    points = {(1.5, 0.9): True, (1.1, 0.7): True, (6.9, 0.3): True, (2.5, 0.6): False, (3.5, 0.4): False}
    assert {point: shape.contains_point(point) for point in points} == points


def test_pp_qq_and_total_time_on_test(ax):
    t = np.sort(np.random.default_rng(0).weibull(2, 12))
    fit, share = jc.fit(jc.Sample(t, t)), (np.arange(12) + 0.5) / 12
    law = stats.weibull_min(fit.params["shape"], scale=fit.params["scale"])
    spent = (t.cumsum() + np.arange(11, -1, -1) * t) / t.sum()
    for kind, points in {"pp": (law.cdf(t), share), "qq": (law.ppf(share), t), "ttt": (share + 1 / 24, spent)}.items():
        ax.clear()
        np.testing.assert_allclose(fit.plot(kind, ax).lines[0].get_data(), points, rtol=1e-8)


def test_each_causes_incidence_is_drawn_over_its_share_of_the_failures(ax):
    t, cause = np.arange(1.0, 13), np.array([1, 1, 2] * 4)
    jc.fit(jc.Sample(t, t, cause=cause), jc.competing("exponential", "exponential")).plot("incidence", ax)
    for label, fitted, seen in zip((1, 2), ax.lines[:2], ax.lines[2:], strict=True):
        x, y = fitted.get_data()
        np.testing.assert_allclose(y, np.mean(cause == label) * -np.expm1(-x / t.mean()), atol=1e-7)
        np.testing.assert_allclose(seen.get_ydata(), np.cumsum(np.r_[0, cause == label]) / 12)
