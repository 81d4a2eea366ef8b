"""A family that the package has never seen, given by its CDF alone, against SciPy."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

import jaxcensor as jc

pytestmark = pytest.mark.core


@jc.family(scale=jc.positive, returns="cdf")
def half_logistic(t, scale):
    return jnp.tanh(t / (2 * scale))


TIMES = stats.halflogistic(scale=3).rvs(60, random_state=0)
SAMPLE = jc.Sample(np.floor(np.minimum(TIMES, 7)), np.where(TIMES > 7, np.inf, np.floor(TIMES) + 1))


def loglik(scale, sample=SAMPLE):
    curve = stats.halflogistic(scale=np.asarray(scale)[..., None])
    return np.log(curve.sf(sample.lower) - curve.sf(sample.upper)).sum(-1)


def peak(sample=SAMPLE):
    return optimize.minimize_scalar(lambda s: -loglik(s, sample), bounds=(0.5, 20), options={"xatol": 1e-9}).x


@pytest.mark.parametrize("method", ["mle", "em"])
def test_classical(method):
    assert jc.fit(SAMPLE, half_logistic, method).params["scale"] == pytest.approx(peak(), rel=1e-6)


@pytest.mark.parametrize("method", ["lindley", "importance", "nuts"])
def test_bayes(method):
    grid = np.linspace(1, 9, 2000)
    expected = np.average(grid, weights=np.exp(loglik(grid)) / grid)
    found = jc.posterior(SAMPLE, half_logistic, method=method).assess()
    assert found.status["scale"] == "ok"
    assert abs(found.value["scale"] - expected) < (0.005 if method == "lindley" else 4 * found.error["scale"])


def test_a_study():
    result = jc.Study(half_logistic, {"scale": 3}, 60, jc.designs.Grouped([1, 2, 4, 7]), replications=500).run(
        keep=True
    )
    assert result.replications().estimate[17] == pytest.approx(peak(result.sample(0, 17)), rel=1e-6)
    row = result.summary().iloc[0]
    assert abs(row.bias) < 4 * row.bias_mcse and abs(row.coverage - 0.95) < 4 * row.coverage_mcse
