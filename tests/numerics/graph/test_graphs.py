import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxcensor import engine
from jaxcensor.numerics.graph import nodes
from jaxcensor.numerics.graph.derivatives import partials
from jaxcensor.numerics.graph.evaluation import elementary, evaluate
from jaxcensor.numerics.graph.formula import traceable
from jaxcensor.numerics.graph.row_sums import row_sums

pytestmark = pytest.mark.core

A, B, X, W = (nodes.variable(name) for name in "abxw")


def summed(a, x, w):
    return row_sums([W * nodes.where(X > 1, nodes.log(A * X), A - X)], {X: x, W: w}, {A: a}, x.dtype)[0]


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


def test_third_derivatives_evaluate_each_exponential_once():
    graph = elementary(list(partials(nodes.exp(A * B), [A, B], 3).values()))
    assert [node.op for node in nodes.ordered(graph)].count("exp") == 1


def mixed(a, b, module):
    return module.where(a > b, module.log(a / b + module.exp(-a * b)), b * b / (1 + a)) - abs(a - 2) * module.exp(b)


def third(x):
    return jax.jacfwd(jax.hessian(lambda x: mixed(*x, jnp)))(x)


@given(st.floats(0.1, 1.9), st.floats(0.11, 3))
def test_third_derivatives_are_jaxs(a, b):
    graphs = partials(mixed(A, B, nodes), [A, B], 3)
    wanted = engine.call(third, np.array([a, b]))
    for index in [(0, 0, 0), (0, 0, 1), (0, 1, 1), (1, 1, 1)]:
        got = evaluate([graphs[index]], {A: np.float64(a), B: np.float64(b)})[0]
        assert got == pytest.approx(wanted[index], rel=1e-11, abs=1e-12)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("name", ["exp", "log"])
def test_the_vectorised_exponential_and_logarithm(name, dtype):
    top = np.log(np.finfo(dtype).max) - 2
    x = np.linspace(-top, top, 4091) if name == "exp" else np.exp(np.linspace(-top, top, 4091))
    x = np.r_[x, 0, 1, np.inf, -np.inf, np.nan].astype(dtype)
    got = engine.run(traceable(getattr(nodes, name)), (x.reshape(64, 64),), cells=64).ravel()
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(got, getattr(np, name)(x.astype(float)), rtol=3 * np.finfo(dtype).eps)


def long_chain(a, b):
    values = [a, b]
    for i in range(1500):
        values.append(0.6 * values[-1] + 0.4 * values[i // 2] * b)
    return values[-3:]


def test_a_formula_too_long_for_one_loop():
    a, b = np.linspace(1, 2, 16), np.linspace(0.9, 1.1, 16)
    np.testing.assert_allclose(engine.call(traceable(long_chain), a, b), long_chain(a, b), rtol=1e-12)
