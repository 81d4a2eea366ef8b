import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcensor as jc
from tests.support import reference

pytestmark = pytest.mark.core


@pytest.fixture
def double():
    with jax.enable_x64(True):
        yield


def test_the_users_precision_is_kept():
    sample, expected = jc.datasets.cosmesis(), reference("mle")["cosmesis"]["weibull"]
    params = jax.jit(lambda s: jc.mle("weibull", s))(sample)
    assert params["shape"].dtype == np.float32
    assert {k: float(v) for k, v in params.items()} == pytest.approx(expected["params"], rel=1e-4)
    assert float(jc.loglik("weibull", params, sample)) == pytest.approx(expected["loglik"], abs=1e-3)


def test_the_exponential_estimate_has_its_closed_form_gradient(double):
    event = np.array([1, 0, 1, 1, 0.0])

    def scale(time, count):
        return jc.mle("exponential", jc.Sample.right_censored(time, event, count))["scale"]

    def closed_form(time, count):
        return count @ time / (count @ event)

    at = jnp.array([1.0, 2, 3, 4, 5]), jnp.array([1.0, 2, 0, 1, 3])
    for transform in (lambda f: jax.grad(f, (0, 1)), lambda f: jax.hessian(f, 1)):
        np.testing.assert_allclose(jax.jit(transform(scale))(*at), transform(closed_form)(*at), atol=1e-10)


def test_gradients_through_a_fit_match_finite_differences_under_vmap(double):
    sample = jc.datasets.cosmesis()

    def shape(lower, upper):
        return jc.mle("weibull", jc.Sample(lower, upper))["shape"]

    slopes = jax.jit(jax.vmap(jax.grad(shape, (0, 1))))(np.tile(sample.lower, (2, 1)), np.tile(sample.upper, (2, 1)))
    assert np.isfinite(slopes).all()
    step = 1e-5 * np.eye(sample.n)[3]
    moved = [jc.fit(jc.Sample(sample.lower, sample.upper + h)).params["shape"] for h in (step, -step)]
    assert slopes[1][1, 3] == pytest.approx((moved[0] - moved[1]) / 2e-5, rel=1e-6)


def test_no_estimate_is_nan_when_traced_and_an_error_when_not(double):
    sample = jc.Sample([1, 2, 3], [np.inf] * 3)
    assert np.isnan(jax.jit(lambda s: jc.mle("exponential", s))(sample)["scale"])
    with pytest.raises(jc.EstimationError, match="still running"):
        jc.mle("exponential", sample)


def test_loglik_of_a_truncated_batch(double):
    batch = jc.Sample([[2, 3], [4, 5]], [[2, np.inf], [4, np.inf]], entry=[1, 0])
    got = jc.loglik("exponential", {"scale": np.array([1.0, 2.0])}, batch)
    np.testing.assert_allclose(got, [-4, -np.log(2) - 4])
    with pytest.raises(ValueError, match="scale must lie in"):
        jc.loglik("exponential", {"scale": -1.0}, batch)
