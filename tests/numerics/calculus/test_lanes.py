import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxcensor.numerics.calculus import jets, lanes
from jaxcensor.numerics.calculus.straight import Program
from jaxcensor.numerics.special import elementary

pytestmark = pytest.mark.core


def summed(a, x, w):
    return lanes.total(lambda x: jnp.where(x > 1, elementary.log(a * x), a - x) + 0 * a, x, w)


nested = jax.jit(jax.vmap(jax.vmap(summed, (0, None, None)), (None, 0, 0)))
slope = jax.jit(jax.grad(summed))


@given(st.integers(0, 1000))
def test_a_sum_over_rows_under_nested_vmap_and_grad(seed):
    rng = np.random.default_rng(seed)
    a, x, w = rng.uniform(1, 2, 3), rng.uniform(0, 2, (4, 7)), rng.integers(0, 3, (4, 7)) * 1.0
    expected = [[w_ @ np.where(x_ > 1, np.log(a_ * x_), a_ - x_) for a_ in a] for x_, w_ in zip(x, w, strict=True)]
    with jax.enable_x64(True):
        np.testing.assert_allclose(nested(a, x, w), expected, rtol=1e-13)
        assert float(slope(a[0], x[0], w[0])) == pytest.approx(w[0] @ np.where(x[0] > 1, 1 / a[0], 1))


def test_a_hessian_evaluates_each_exponential_once():
    traced = jax.make_jaxpr(lambda a, b: jets.partials(lambda x: jnp.exp(x[0] * x[1]), [a, b], 2))(1.0, 2.0)
    assert [op.primitive.name for op in Program(traced.jaxpr).operations].count("exp") == 1
