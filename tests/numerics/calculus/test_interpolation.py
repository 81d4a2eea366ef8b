import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxcensor import engine
from jaxcensor.numerics.calculus.interpolation import interpolated

pytestmark = pytest.mark.core

SMOOTH = {
    "a log-likelihood": lambda xp, a, b: 100 * (a / 10 - xp.exp(a / 10 + b / 20) + b / 20) - b**2 / 2,
    "a large constant": lambda xp, a, b: 1e6 + xp.sin(a / 3) * xp.cos(b / 4),
}
ROUGH = {
    "a corner": lambda xp, a, b: -abs(a - 0.3) - b**2,
    "a small step": lambda xp, a, b: 1e-3 * (a + b > 1) - a**2,
    "a wall": lambda xp, a, b: xp.where(a > 2, -np.inf, -(b**2)),
    "no value": lambda xp, a, b: xp.where(b < -1, np.nan, a),
    "waves": lambda xp, a, b: xp.sin(5 * a) + b,
}


def by_polynomial(points, name):
    return interpolated(lambda x: (SMOOTH | ROUGH)[name](jnp, x[:, 0], x[:, -1]), points, 12)


@pytest.mark.parametrize("name", SMOOTH | ROUGH)
@given(st.integers(0, 1000), st.sampled_from([(1000, 1), (1001, 2)]))
def test_a_smooth_function_is_interpolated_and_any_other_evaluated(name, seed, shape):
    points = np.random.default_rng(seed).standard_t(6, shape)
    found, exact = engine.call(by_polynomial, points, name=name), (SMOOTH | ROUGH)[name](np, *points.T[[0, -1]])
    np.testing.assert_allclose(found, exact, 1e-14, 2e-7 if name in SMOOTH else 1e-13)


def test_a_smooth_function_is_called_once():
    """It is 0 in the first block, which holds the nodes on the box's edge, and 1 in any other."""

    def marked(x):
        return jnp.full(len(x), abs(x[0]).max() != abs(x[:91]).max(), float)

    points = np.random.default_rng(0).standard_t(6, (1000, 2))
    assert not engine.call(lambda x: interpolated(marked, x, 12), points).any()
