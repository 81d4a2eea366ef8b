import math

import jax
import jax.numpy as jnp
import pytest

import jaxcensor as jc
from jaxcensor.families import resolve

FAULTY = {
    "not monotone": lambda t, a: -t / a + 1.5 * jnp.sin(t / a) ** 2 * jnp.tanh(t / a),
    r"S(0) is not 1: it tends to 0.5": lambda t, a: math.log(0.5) - t / a,
    "above 1": lambda t, a: jnp.exp(-t / a),
    "S(t) is NaN": lambda t, a: -jnp.sqrt(t - a),
    "declare a=jc.threshold": lambda t, a: 3 * jnp.log(a / t),
    "stop_gradient": lambda t, a: -t / jax.lax.stop_gradient(a),
    "a has no effect": lambda t, a: -t,
    "jax.numpy, not math": lambda t, a: -math.exp(t / a),
    "NameError": lambda t, a: -t / scale,  # noqa: F821
}


@pytest.mark.parametrize("message", FAULTY)
def test_a_fault_is_explained(message):
    check = jc.check_family(jc.family(a=jc.positive)(FAULTY[message]))
    assert not check
    assert message in str(check)


def test_parameters_that_cancel_are_named():
    family = jc.family(a=jc.positive, b=jc.positive, c=jc.positive)(lambda t, a, b, c: -((a * t / c) ** b))
    assert "a, c can change together" in str(jc.check_family(family))


def test_wrong_pieces_are_named():
    wrong = resolve("exponential").with_pieces(log_density=lambda t, scale: -t / scale, quantile=lambda h, scale: h)
    assert [problem.split()[1] for problem in jc.check_family(wrong).problems] == ["log_density", "quantile"]


def test_a_branch_that_is_not_taken_may_be_nan():
    assert jc.check_family(jc.family(a=jc.positive)(lambda t, a: -t - jnp.where(t > a, jnp.sqrt(t - a) ** 5, 0)))


def test_a_support_that_is_too_short_is_named():
    family = jc.family(a=jc.positive, support=(0, 1))(lambda t, a: -t / a)
    assert "at the end of the support" in str(jc.check_family(family))


def test_sound_families_pass():
    @jc.family(rate=jc.positive, returns="survival")
    def lindley(t, rate):
        return (1 + rate * t / (1 + rate)) * jnp.exp(-rate * t)

    for check in (jc.check_family(lindley), jc.check_family("lomax", {"shape": 0.01, "scale": 1e6})):
        assert (check.ok, check.problems, check.notes) == (True, (), ())


def test_a_plateau_is_noted_and_is_no_fault():
    check = jc.check_family("exponential_cure", {"scale": 2, "cured": 0.25})
    assert check
    assert "A share 0.25 never fails" in str(check)


def test_cure_names():
    assert jc.cure("weibull") is jc.cure(resolve("weibull")) is resolve("weibull_cure")
    with pytest.raises(ValueError, match="already has"):
        jc.cure("weibull_cure")
    with pytest.raises(ValueError, match="Did you mean 'weibull'"):
        resolve("weibul_cure")
