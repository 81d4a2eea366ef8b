"""The exponential under Type II censoring has exact prediction intervals."""

import numpy as np
import pytest
from scipy import stats

import jaxcensor as jc

D = jc.designs
SAMPLE = jc.Sample.progressive([0.1, 0.3, 0.4, 0.8, 1.1, 1.5], [0, 0, 0, 0, 0, 14])
TOTAL, SHARES = SAMPLE.lower @ SAMPLE.count, np.array([0.5, 0.025, 0.975])


@pytest.fixture(params=["classical", "bayes"])
def predictor(request):
    """With the prior 1/scale the Bayes intervals are the exact ones too."""
    if request.param == "bayes":
        return jc.posterior(SAMPLE, "exponential", method="quadrature"), {}
    return jc.fit(SAMPLE, "exponential"), {"resamples": 20_000}


def test_a_new_a_running_and_the_next_unit(predictor):
    result, options = predictor
    excess = TOTAL / 6 * stats.f(2, 12).ppf(SHARES)
    found = result.predict_lifetime(given=[0, 1.5], **options)
    np.testing.assert_allclose(np.array(found) - [0, 1.5], np.c_[excess, excess], rtol=0.02)
    found = result.predict_lifetime(0.975, given=1.5, among=14, side="upper", **options)
    assert (found.low, found.high - 1.5) == (1.5, pytest.approx(excess[2] / 14, rel=0.02))


def test_the_number_of_failures(predictor):
    result, options = predictor
    chance = -np.expm1(-2 * stats.gamma(6, scale=1 / TOTAL).ppf((np.arange(4000) + 0.5) / 4000))
    below = stats.binom.cdf(np.arange(15)[:, None], 14, chance).mean(1)
    assert result.predict_failures(3.5, **options)[1:] == tuple(np.searchsorted(below, SHARES[1:]))
    assert result.predict_failures(1.0, **options) == pytest.approx((0, 0, 0))


def test_intervals_cover_at_n_20():
    truth = stats.weibull_min(1.5, scale=2)
    batch = jc.simulate("weibull", {"shape": 1.5, "scale": 2}, D.TypeII(12), 20, 300)
    ages = np.c_[np.zeros(300), batch.lower.max(1)]
    _, low, high = jc.fit(batch).predict_lifetime(given=ages, resamples=199)
    assert ((truth.sf(low) - truth.sf(high)) / truth.sf(ages)).mean(0) == pytest.approx(0.95, abs=0.01)


@pytest.mark.core
def test_the_bootstrap_t_is_the_exact_interval_of_an_exponential():
    low, high = jc.fit(SAMPLE, "exponential").interval(method="bootstrap_t", design=D.TypeII(6), resamples=20_000)[
        "scale"
    ]
    assert [high, low] == pytest.approx(TOTAL / stats.gamma(6).ppf(SHARES[1:]), rel=0.03)


def test_a_study_predicts_new_units_and_tests_each_fit():
    estimators = [jc.Classical(resamples=99), jc.Bayes(draws=200)]
    study = jc.Study("exponential", {"scale": 1}, 8, None, estimators, 600, estimands=["ks", "new_unit"], level=0.8)
    table = study.run().summary()
    assert table.estimand.tolist() == ["ks", "new_unit", "new_unit"]
    assert (abs(table.coverage - 0.8) < 3 * table.coverage_mcse).all()
    assert abs(table.bias[0]) < 3 * table.bias_mcse[0]


def test_what_cannot_be_predicted_is_refused():
    with pytest.raises(ValueError, match="No unit of the sample is still running"):
        jc.fit(jc.Sample([1, 2], [1, 2]), "exponential").predict_failures(3)
    with pytest.raises(ValueError, match="rank is 3"):
        jc.fit(SAMPLE, "exponential").predict_lifetime(rank=3, among=2)
