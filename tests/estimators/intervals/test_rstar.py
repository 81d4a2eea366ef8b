"""r* against exact intervals, and the estimators that share its expectations."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxcensor as jc

D = jc.designs
TYPE_2, ON_TEST = jc.Sample.progressive([0.1, 0.3, 0.4, 0.8, 1.1, 1.5], [0, 0, 0, 0, 0, 14]), 25.2


@pytest.mark.core
def test_the_exponential_under_type_2():
    fit, options = jc.fit(TYPE_2, "exponential"), {"method": "rstar", "design": D.TypeII(6)}
    low, high, middle, bound = ON_TEST / stats.gamma(6).ppf([0.975, 0.025, 0.5, 0.95])
    np.testing.assert_allclose(fit.interval(**options)["scale"], [low, high], rtol=5e-4)
    np.testing.assert_allclose(fit.mean(**options)[1:], [low, high], rtol=5e-4)
    np.testing.assert_allclose(fit.hazard(1, **options)[1:], [1 / high, 1 / low], rtol=5e-4)
    np.testing.assert_allclose(fit.survival(2, **options)[1:], np.exp([-2 / low, -2 / high]), rtol=5e-4)
    assert fit.quantile(0.1, side="lower", **options).low == pytest.approx(-np.log(0.9) * bound, rel=5e-4)
    found = jc.fit(TYPE_2, "exponential", "median_unbiased", design=D.TypeII(6))
    assert found.params["scale"] == pytest.approx(middle, rel=5e-4)


def test_type_2_without_its_design_warns():
    with pytest.warns(UserWarning, match=r"TypeII\(6\)"):
        jc.fit(TYPE_2, "exponential").interval(method="rstar")


def test_the_complete_lognormal():
    y = np.random.default_rng(0).normal(1, 0.5, 20)
    fit, options = jc.fit(jc.Sample(np.exp(y), np.exp(y)), "lognormal"), {"method": "rstar", "design": D.Complete()}
    (mu, sigma), error = fit.interval(**options).values(), stats.sem(y)
    np.testing.assert_allclose(mu, stats.t(19, y.mean(), error).interval(0.95), atol=0.01 * error)
    np.testing.assert_allclose(sigma, np.sqrt(20 * y.var() / stats.chi2(19).ppf([0.975, 0.025])), rtol=3e-3)
    b10 = y.mean() - error * stats.nct(19, -stats.norm.ppf(0.1) * 20**0.5).ppf([0.975, 0.025])
    np.testing.assert_allclose(np.log(fit.quantile(0.1, **options)[1:]), b10, atol=0.03 * error)


def test_a_lognormal_regression_is_close_to_students_interval():
    rng = np.random.default_rng(1)
    x = rng.normal(size=20)
    y = 1 + 0.5 * x + rng.normal(0, 0.4, 20)
    sample = jc.Sample(np.exp(y), np.exp(y), covariates=pd.DataFrame({"x": x}))
    fit, line = jc.fit(sample, "lognormal", formula="x"), stats.linregress(x, y)
    exact = np.array(stats.t(18, line.slope, line.stderr).interval(0.95))
    ours, profile = (abs(fit.interval(method=method)["x"] - exact).sum() for method in ("rstar", "profile"))
    assert ours < 0.6 * profile


@pytest.mark.parametrize("given", [False, True])
def test_each_tail_holds_at_n_20(given):
    design = D.Middle(0.5, 0.75)
    batch, options = (
        jc.simulate("weibull", {"shape": 1.5, "scale": 1}, design, 20, 2000),
        {"design": design} if given else {},
    )
    low, high = jc.fit(batch).interval(method="rstar", **options)["shape"]
    assert [np.mean(low > 1.5), np.mean(high < 1.5)] == pytest.approx([0.025, 0.025], abs=0.011)
    if given:
        assert np.mean(jc.fit(batch, method="median_unbiased", **options).params["shape"] > 1.5) == pytest.approx(
            0.5, abs=0.035
        )
        corrected = jc.fit(batch, method="bias_corrected", **options).params["shape"]
        assert corrected.mean() == pytest.approx(1.5, abs=3 * stats.sem(corrected))


def test_cox_and_snells_correction_for_the_complete_weibull():
    """The shape's first-order bias is 1.3795 shape/n."""
    t = np.random.default_rng(0).weibull(1.5, 20)
    mle, corrected = jc.fit(jc.Sample(t, t)), jc.fit(jc.Sample(t, t), method="bias_corrected", design=D.Complete())
    assert corrected.params["shape"] == pytest.approx(mle.params["shape"] * (1 - 1.3795 / 20), rel=1e-5)


def test_a_design_that_cannot_have_given_the_sample_is_refused():
    with pytest.raises(ValueError, match="Complete"):
        jc.fit(TYPE_2, "exponential").interval(method="rstar", design=D.Complete())
