import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxcensor import engine
from jaxcensor.numerics.calculus import jets
from jaxcensor.numerics.solve.linalg import positive_inverse
from jaxcensor.numerics.solve.newton import maximise
from jaxcensor.numerics.solve.roots import increasing_root
from jaxcensor.status import Status

pytestmark = pytest.mark.core


@given(st.integers(0, 1000), st.sampled_from([1, 3, 7]))
def test_inverse_of_badly_scaled_matrices(seed, size):
    rng = np.random.default_rng(seed)
    root, units = rng.normal(size=(size + 2, size)), 10.0 ** rng.uniform(-5, 5, size)
    scale = np.outer(units, units)
    inverse, definite = engine.call(positive_inverse, root.T @ root * scale)
    assert definite
    np.testing.assert_allclose(inverse * scale, np.linalg.inv(root.T @ root), rtol=1e-7, atol=1e-10)
    mended, definite = engine.call(positive_inverse, root.T @ root - 100 * np.eye(size))
    assert not definite and np.linalg.eigvalsh(mended).min() > 0


def climb(start, f):
    return maximise(lambda x: jets.expand(f, x, 2), start)


def test_a_curved_valley():
    found = engine.call(climb, np.array([-1.2, 1]), f=lambda x: -100 * (x[1] - x[0] ** 2) ** 2 - (1 - x[0]) ** 2)
    assert found.status == Status.OK
    np.testing.assert_allclose(found.x, 1, rtol=1e-12)
    np.testing.assert_allclose(found.cov, np.linalg.inv([[802, -400], [-400, 200]]), rtol=1e-6)


@pytest.mark.parametrize(
    ("f", "status"),
    [
        (lambda x: -jnp.exp(-x[0]) - x[1] ** 2, Status.BOUNDARY),
        (lambda x: -((x[0] - x[1] - 1) ** 2), Status.BOUNDARY),
        (lambda x: x[0] ** 2 - x[1] ** 2, Status.BOUNDARY),
        (lambda x: jnp.log(x[0] - 1), Status.NOT_FINITE),
    ],
    ids=["asymptote", "ridge", "saddle", "nan"],
)
def test_a_small_gradient_is_not_taken_for_a_maximum(f, status):
    assert engine.call(climb, np.zeros(2), f=f).status == status


def root_and_slope(target):
    return jax.value_and_grad(lambda c: increasing_root(lambda x: jnp.exp(jnp.exp(x)) - c, jnp.zeros(())))(target)


@given(st.floats(1e-3, 200))
def test_the_root_of_a_double_exponential(size):
    root, slope = engine.call(root_and_slope, np.exp(size))
    assert root == pytest.approx(np.log(size), abs=1e-10)
    assert slope == pytest.approx(np.exp(-size) / size, rel=1e-7)


def test_no_root_is_infinite():
    assert engine.call(root_and_slope, np.float64(0.5))[0] == -np.inf


def test_a_narrow_valley_is_followed_by_swerving():
    """Straight steps take 425."""

    def valley(x):
        return -1e6 * (x[1] - jnp.sin(x[0])) ** 2 - 1e6 * (x[2] - x[0] ** 2 / 10) ** 2 - (6 - x[0]) ** 2

    found = engine.call(climb, np.zeros(3), f=valley)
    assert found.status == Status.OK and found.steps < 120
    np.testing.assert_allclose(found.x, [6, np.sin(6), 3.6], rtol=1e-9)
