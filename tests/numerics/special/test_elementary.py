import jax
import mpmath as mp
import numpy as np
import pytest

from jaxcensor.families import CATALOGUE as FAMILIES
from jaxcensor.numerics.graph.formula import traceable
from jaxcensor.numerics.special import arrays
from jaxcensor.numerics.special import elementary as el
from jaxcensor.numerics.special.normal import normal_cumhaz


def normal_h(z):
    return -mp.log1p(-mp.ncdf(z)) if z < 0 else -mp.log(mp.ncdf(-z))


def log1mexp(x):
    return mp.log1p(-mp.exp(-x)) if x > 1 else mp.log(-mp.expm1(-x))


SIZES = np.geomspace(1e-30, 600, 120)
BOTH = np.r_[-np.geomspace(1e-3, 35, 40), 0, np.geomspace(1e-3, 35, 40)]


@pytest.mark.parametrize(
    ("ours", "exact", "points"),
    [
        (arrays.log, mp.log, np.r_[np.geomspace(1e-300, 1e300, 200), 1 + SIZES[50:]]),
        (traceable(el.log1p), mp.log1p, np.r_[SIZES, -SIZES[SIZES < 1]]),
        (traceable(el.log1mexp), log1mexp, SIZES),
        (traceable(el.softplus), lambda a: mp.log1p(mp.exp(a)), 15 * BOTH),
        (traceable(el.log_cdf), lambda a: log1mexp(mp.exp(a)), np.r_[-900, BOTH[BOTH < 7]]),
        (traceable(normal_cumhaz), normal_h, BOTH),
        (
            lambda a: FAMILIES["loglogistic"].log_cumhaz(a, [0.0, 0.0]),
            lambda a: mp.log(mp.log1p(mp.exp(a))),
            100 * BOTH,
        ),
        (lambda z: FAMILIES["lognormal"].log_cumhaz(z, [0.0, 0.0]), lambda z: mp.log(normal_h(z)), 30 * BOTH),
    ],
)
def test_values_match_mpmath(ours, exact, points):
    with jax.enable_x64(True), mp.workdps(40):
        expected = [float(exact(mp.mpf(x))) for x in points]
        np.testing.assert_allclose(jax.jit(ours)(points), expected, rtol=2e-13)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_logarithm_of_special_values(dtype):
    with jax.enable_x64(True):
        got = arrays.log(np.array([0, 1, np.inf, -1, np.nan], dtype))
    np.testing.assert_array_equal(got, [-np.inf, 0, np.inf, np.nan, np.nan])


def test_the_normal_tails_third_derivative_far_out():
    third = jax.grad(jax.grad(jax.grad(traceable(normal_cumhaz))))
    with jax.enable_x64(True), mp.workdps(50):
        assert float(jax.jit(third)(30.0)) == pytest.approx(float(mp.diff(normal_h, 30, 3)), rel=1e-8)
