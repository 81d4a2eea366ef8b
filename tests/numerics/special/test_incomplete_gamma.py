from functools import partial

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from jax.scipy.special import gammainc
from scipy import special

import jaxcensor as jc
from jaxcensor import engine
from jaxcensor.families import resolve
from tests.families import oracles
from tests.families.common import jet, uniform
from tests.support import data, reference


def log_cumhaz(w, q):
    return resolve("generalized_gamma").log_cumhaz(w, [0 * w, 0 * w, q])


def _jets(points, directions):
    return jax.vmap(partial(jet, lambda x: log_cumhaz(*x)))(points, directions)


def _log_cumhaz(w, q):
    """By mpmath's incomplete gamma function; for a shape beyond its reach, by integrating the density."""
    side = 1 if w >= 0 else -1
    if abs(q) >= 0.03:
        a = q**-2
        limits = (a * mp.exp(q * w), mp.inf) if side * q > 0 else (0, a * mp.exp(q * w))
        tail = mp.gammainc(a, *limits, True)
    else:
        # The density of W falls from w by exp(-(a s + b s^2/2 + b q s^3/6 + ...)). Gauss-Legendre, in panels.
        def energy(x):
            return (mp.expm1(q * x) - q * x) / q**2 if q else x * x / 2

        height = mp.log(abs(q)) + (mp.log(q**-2) - 1) / q**2 - mp.loggamma(q**-2) if q else -mp.log(2 * mp.pi) / 2
        length = 16 if abs(w) < 8 else 100 / round(abs(w))
        area = mp.fsum(k * mp.exp(energy(w) - energy(w + side * length * x)) for x, k in _RULE) * length
        tail = mp.exp(height - energy(w)) * area
    return mp.log(-mp.log(tail) if side > 0 else -mp.log1p(-tail))


with mp.workdps(oracles.DIGITS):
    _RULE = [((x + 1) / 2, k / 2) for x, k in mp.calculus.quadrature.GaussLegendre(mp.mp).calc_nodes(6, 300)]


@pytest.mark.parametrize("shape", [1e-3, 0.05, 1.0, 9.9, 10.1, 1e3, 1e6, 1e12, 1e30, np.inf])
@pytest.mark.parametrize("sign", [1, -1])
def test_three_derivatives_in_both_tails(shape, sign):
    q = sign / np.sqrt(shape)
    w = sign * np.array([-300, -20, -1, -1e-3, 1e-3, 0.7, 6, 14, 80]) / max(1, abs(q))
    points, directions = np.column_stack([w, np.full(9, q)]), np.random.default_rng(0).uniform(-1, 1, (9, 2))
    directions *= [1 / max(1, abs(q)), max(1, abs(q))]
    for got, point, direction in zip(engine.call(_jets, points, directions), points, directions, strict=True):
        wanted = oracles.along(_log_cumhaz, point, direction, 1e-11)
        scale = np.maximum.accumulate(np.maximum(1, abs(wanted)))
        assert (abs(got - wanted) <= [1e-12, 1e-11, 1e-10, 1e-9] * scale).all(), (point, got, wanted)


def _single(w, q):
    return jax.vmap(jax.value_and_grad(log_cumhaz, (0, 1)))(w, q)


def test_reverse_mode_in_float32():
    points = np.array([[0, 0], [-8, 0], [30, 0.01], [0.1, 3], [-2, 3], [25, 2], [50, -2], [-1, -0.5], [1, 0.31]])
    value, slopes = engine.call(_single, *points.T.astype(np.float32))
    assert value.dtype == np.float32
    for slope, axis in zip(slopes, np.eye(2), strict=True):
        wanted = engine.call(_jets, points, np.tile(axis, (9, 1)))
        np.testing.assert_allclose(np.column_stack([value, slope]), wanted[:, :2], rtol=1e-4, atol=1e-5)


@jc.family(shape=jc.positive, scale=jc.positive, returns="cdf")
def own_gamma(t, shape, scale):
    return gammainc(shape, t / scale)


def test_a_users_family_written_with_gammainc():
    fit, wanted = jc.fit(uniform(data("leukaemia")), own_gamma), reference("mle")["leukaemia"]["gamma"]
    assert fit.params == pytest.approx(wanted["params"], rel=1e-6)
    assert fit.stderr == pytest.approx(wanted["stderr"], rel=1e-5)


def test_a_constant_shape():
    erlang = jc.family(scale=jc.positive, returns="cdf")(lambda t, scale: gammainc(3, t / scale))
    t = np.array([1e-3, 1, 900])
    got = engine.call(lambda t: erlang(t, jnp.float64(2)), t)
    np.testing.assert_allclose(
        got, [-special.gammainc(3, t[0] / 2), *np.log(special.gammaincc(3, t[1:] / 2))], rtol=1e-9
    )
