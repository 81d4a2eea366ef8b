import numpy as np
import pytest

import jaxcensor as jc
from tests.support import data, reference

NAMES = ["exponential", "weibull", "lognormal"]


@pytest.mark.core
def test_the_criteria_follow_from_the_reference_likelihoods():
    result = jc.compare(data("cosmesis"), ["lomax", *NAMES])
    assert list(result.fits) == ["weibull", "lognormal", "exponential"]
    assert result.best == "weibull"
    odds = {}
    for name in NAMES:
        wanted = reference("mle")["cosmesis"][name]
        k, deviance = len(wanted["params"]), -2 * wanted["loglik"]
        assert result[name].params == pytest.approx(wanted["params"], rel=1e-6)
        scores = (deviance + 2 * k, deviance + 2 * k * 48 / (47 - k), deviance + k * np.log(48))
        assert (result.aic[name], result.aicc[name], result.bic[name]) == pytest.approx(scores, abs=1e-8)
        odds[name] = np.exp(wanted["loglik"] - k)
    assert result.weights == pytest.approx({name: odds[name] / sum(odds.values()) for name in NAMES})
    assert result.table.status.tolist() == ["ok", "ok", "ok", "boundary"]
    assert "lomax: No finite, unique estimate: the log-likelihood rises to" in str(result)
    with pytest.raises(jc.EstimationError, match="lomax"):
        result["lomax"]


def test_the_criterion_decides_the_order():
    t = np.array([1.0, 2, 3] + [1] * 45)
    sample = jc.Sample(t, t, [1, 1, 1] + [0] * 45)
    assert jc.compare(sample, NAMES[:2]).best == "weibull"
    small = jc.compare(sample, NAMES[:2], criterion="aicc")
    assert (small.best, small.aicc["weibull"], small.weights["weibull"]) == ("exponential", np.inf, 0)


def test_when_nothing_fits():
    result = jc.compare(jc.Sample(np.arange(1, 49), np.full(48, np.inf)), NAMES)
    assert (result.best, result.fits, list(result.failures)) == (None, {}, NAMES)
    assert "still running" in str(result)


def test_a_batch_is_ranked_replication_by_replication():
    sample = data("cosmesis")
    upper = [sample.upper, np.full(48, np.inf), np.full(48, 5.0)]
    result = jc.compare(jc.Sample([sample.lower, np.ones(48), np.full(48, 5.0)], upper), NAMES[:2])
    assert result.best.tolist() == ["weibull", None, "exponential"]
    assert result.weights["exponential"][2] == 1
    assert len(result.table) == 6
    assert "share best" in str(result)


def test_bad_arguments_raise():
    sample = data("cosmesis")
    with pytest.raises(ValueError, match="Did you mean 'weibull'"):
        jc.compare(sample, ["exponential", "weibul"])
    with pytest.raises(jc.DataError, match="needs covariates"):
        jc.compare(sample, NAMES, "age")
    with pytest.raises(ValueError, match="Two different families"):
        jc.compare(sample, [jc.family(a=jc.positive)(f) for f in (lambda t, a: -t * a, lambda t, a: -t / a)])
