import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcensor as jc


def made(function, draw=None, **ranges):
    model = jc.model(**ranges)(function)
    if draw:
        model.simulator(draw)
    return model


def weibull(data, shape, scale):
    z = data["time"] / scale
    return data["failed"] * (jnp.log(shape / scale) + (shape - 1) * jnp.log(z)) - z**shape


def draw_weibull(key, n, shape, scale, end=1.0, stretch=1.0, copies=1):
    life = stretch * scale * jnp.repeat(jax.random.exponential(key, (n // copies,)), copies) ** (1 / shape)
    return {"time": jnp.minimum(life, end * scale), "failed": life < end * scale}


WEIBULL, TRUTH = made(weibull, draw_weibull, shape=jc.positive, scale=jc.positive), {"shape": 1.5, "scale": 2}


def problem(*given, **options):
    check = jc.check_model(*given, **options)
    assert not check and not check.ok and len(check.problems) == 1, check
    assert check.problems[0] in repr(check)
    return check.problems[0]


@pytest.mark.core
def test_a_simulator_that_is_two_per_cent_off_is_told_from_the_right_one():
    assert jc.check_model(WEIBULL, TRUTH).ok
    assert "mean score is not 0" in (told := problem(WEIBULL, TRUTH, {"stretch": 1.02}))
    assert "scale (+" in told


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_unit_does_not_matter(scale):
    assert jc.check_model(WEIBULL, TRUTH | {"scale": scale}).ok


def test_units_that_are_not_independent_show_in_the_variance():
    assert "information is 0.5" in problem(WEIBULL, TRUTH, {"copies": 2}).replace("0.49", "0.5")


@pytest.mark.parametrize("mean", [1e-4, 1e-3, 0.01, 3])
def test_rare_events_raise_no_false_alarm(mean):
    def draw(key, n, p):
        return {"hit": jax.random.uniform(key, (n,)) < p}

    model = made(lambda data, p: jnp.log(jnp.where(data["hit"], p, 1 - p)), draw, p=jc.unit_interval)
    assert all(jc.check_model(model, {"p": mean / 5}, n=5, seed=seed) for seed in range(10))


@pytest.mark.parametrize(("power", "order"), [(0.5, "first"), (1.5, "second"), (2.5, "third")])
def test_the_lowest_derivative_that_is_not_finite_is_named_with_its_unit(power, order):
    model = made(lambda data, a: -((data["x"] - a) ** power), a=jc.real)
    told = problem(model, {"a": 1}, data={"x": [2.0, 3.0, 1.0, 4.0]})
    assert f"{order} derivative is NaN or infinite in term 2 of the data, where x = 1" in told


def test_values_that_are_not_finite():
    data = {"time": [1.0, 0.0, 2.0], "failed": [1, 0, 1]}
    assert "is nan in term 1 of the data, where failed = 0, time = 0" in problem(
        made(weibull, shape=jc.positive, scale=jc.positive), TRUTH, data=data
    )

    def normal(key, n, rate, root=False):
        return {"t": jax.random.normal(key, (n,)) ** (0.5 if root else 1)}

    model = made(lambda data, rate: jax.scipy.stats.expon.logpdf(data["t"], scale=1 / rate), normal, rate=jc.positive)
    assert "takes those data for impossible" in problem(model, {"rate": 1}, n=3)
    assert "draws a NaN in t" in problem(model, {"rate": 1}, {"root": True}, n=3)


def product(data, a, b, mean):
    return jax.scipy.stats.norm.logpdf(data["y"], mean, a * b)


def test_parameters_that_only_act_together():
    def draw(key, n, a, b, mean):
        return {"y": mean + a * b * jax.random.normal(key, (n,))}

    ranges, truth = {"a": jc.positive, "b": jc.positive, "mean": jc.real}, {"a": 2, "b": 3, "mean": 0}
    data = {"y": np.arange(10.0)}
    assert "a and b can change" in problem(made(product, draw, **ranges), truth, n=10)
    assert "a and b can change" in problem(made(product, **ranges), truth, data=data)
    assert jc.check_model(made(product, **ranges), truth, data=data, fixed={"b": 3}).ok
    assert problem(made(lambda data, **p: product(data, **p).sum(), **ranges), truth, data=data)


def test_groups_that_are_numbered_from_one():
    model = made(lambda data, mean: -((data["y"] - mean[data["group"]]) ** 2), mean=jc.vector(jc.real, 2))
    data = {"y": np.ones(6), "group": np.arange(6) % 2}
    assert jc.check_model(model, {"mean": [1, 1]}, data=data).ok
    told = problem(model, {"mean": [0, 0]}, data=data | {"group": data["group"] + 1})
    assert "mean[0] has no effect" in told and "from 0" in told


def test_a_parameter_at_an_end_is_held_there():
    model = made(lambda data, a, b: -((data["y"] - a) ** 2) - b, a=jc.real, b=jc.positive)
    check = jc.check_model(model, {"a": 0, "b": 0}, data={"y": [1.0, 2, 3]})
    assert check.ok and "b is at an end" in check.notes[0]


def test_what_cannot_be_traced_or_differentiated_is_a_finding():
    data = {"y": [1.0, 2, 3]}
    assert "Call jax.numpy" in problem(made(lambda data, a: np.log(a) * data["y"], a=jc.positive), {"a": 1}, data=data)
    twice = made(lambda data, a: jax.scipy.special.betainc(a, 2.0, data["y"] / 4), a=jc.positive)
    assert "JAX lacks a derivative" in problem(twice, {"a": 1}, data=data)
    unnamed = made(weibull, lambda key, n, shape, scale: jnp.ones(n), shape=jc.positive, scale=jc.positive)
    assert "must return a dictionary" in problem(unnamed, TRUTH)


def test_bad_arguments_raise():
    with pytest.raises(ValueError, match=r"no simulator.*Give data="):
        jc.check_model(made(weibull, shape=jc.positive, scale=jc.positive), TRUTH)
    with pytest.raises(ValueError, match="needs a value for scale"):
        jc.check_model(WEIBULL, {"shape": 1})
    with pytest.raises(TypeError, match="check_family"):
        jc.check_model("weibull", TRUTH)
