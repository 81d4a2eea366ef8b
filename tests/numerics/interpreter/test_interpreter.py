"""NumPy gives what XLA gives, operation by operation; and hands over to it when that is quicker."""

import pickle
import subprocess
import sys
from collections import OrderedDict
from functools import partial
from itertools import product

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax import lax
from jax.scipy import special

import jaxcensor as jc
from jaxcensor import engine
from jaxcensor.engine import identity, programs
from jaxcensor.families.catalogue.gammas import gamma
from jaxcensor.numerics import streams
from jaxcensor.numerics.interpreter.program import Program
from jaxcensor.numerics.interpreter.source import TooSlow
from jaxcensor.numerics.xla import own_settings

pytestmark = pytest.mark.core


def counted_up(x, i):
    return lax.while_loop(lambda s: s[1] < i, lambda s: (s[0] * 1.5 + x, s[1] + 1), (x, 0))[0]


# Of a 4 x 5 matrix with odd values in it, and four indices of which some lie outside it.
FUNCTIONS = {
    "elementary": lambda x, i: [
        f(x) for f in (jnp.exp, jnp.log, jnp.log1p, jnp.expm1, jnp.sqrt, lax.rsqrt, jnp.sign, jnp.round, jax.nn.sigmoid)
    ],
    "pairs": lambda x, i: [f(x, x[0]) for f in (jnp.maximum, jnp.fmin, jnp.power, jnp.logaddexp, jnp.mod, jnp.divide)],
    "powers": lambda x, i: [x**k for k in (-7, -2, 0, 1, 3, 6)] + [jnp.clip(x, -1, x[1]), i**3],
    "whole numbers": lambda x, i: [i // 3, i % 3, lax.div(i, -2), x.astype(np.int32), (x > 0).sum(), ~i ^ i << 2],
    "reductions": lambda x, i: [
        *(f(x, axis) for f in (jnp.sum, jnp.max, jnp.argmin, jnp.prod, jnp.cumsum, jnp.any) for axis in (0, 1)),
        jnp.sort(i),
        jnp.argsort(x[0]),
        jnp.sort(x, 0),
    ],
    "shapes": lambda x, i: [
        x.T.reshape(2, 10)[::-1, 1::3],
        jnp.pad(x, ((1, 0), (0, 2)), constant_values=7),
        lax.pad(x[0], 0.0, [(1, 2, 1)]),
        *jnp.split(x, [2], 1),
        jnp.stack(list(x), 1),
        jnp.tile(x, (2, 1)),
        jnp.eye(4) * jnp.diagonal(x),
    ],
    "products": lambda x, i: [x @ x.T, jnp.einsum("ij,ik->ikj", x, x), x[0] @ x[1], i @ x],
    "gathers": lambda x, i: [
        *(x.at[i].get(mode=mode) for mode in ("clip", "fill")),
        x[:, i],
        x[i, i[::-1]],
        jax.vmap(lambda row, k: row[k])(x, i),
        jax.vmap(lambda k: lax.dynamic_slice(x, (k, k), (2, 3)))(i),
        lax.dynamic_slice(x, (i[0], i[1]), (2, 2)),
        lax.dynamic_update_slice(x, x[1:, :2], (i[0], np.int64(1))),
    ],
    "scatters": lambda x, i: [
        *(x.at[i].add(x, mode=mode) for mode in ("clip", "drop")),
        x.at[1, i[0]].set(3),
        jax.vmap(lambda row, k: row.at[k].set(-1))(x, i),
        jax.vmap(lambda k: lax.dynamic_update_slice(x, x[:2, :2], (k, k)))(i),
    ],
    "loops": lambda x, i: [
        counted_up(x, i[0]),
        jax.vmap(counted_up)(x, i),
        *lax.scan(lambda total, row: (total + row, total), x[0], x, reverse=True),
        lax.switch(i[0], [jnp.sin, jnp.cos, jnp.abs], x),
    ],
    "left to JAX": lambda x, i: [special.gammaln(x), jax.random.normal(jax.random.key(i[0]), (3,))],
    "streams": lambda x, i: [streams.exponential(streams.key_at(jnp.asarray(streams.root(1)), abs(i[0])), 2, 9)],
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_operation_gives_what_xla_gives(name):
    """Five lanes, of which each argument has its own values or shares them; also after a visit to the disk."""
    with own_settings():
        program, compiled = Program(FUNCTIONS[name], [np.ones((4, 5)), np.arange(4)]), jax.jit(FUNCTIONS[name])
        program = pickle.loads(identity.pickled(program))

    @settings(max_examples=12)
    @given(
        st.integers(0, 2**32),
        st.sampled_from([0.5, 0.0, -1.0, np.inf, -np.inf, np.nan, 3e12]),
        st.sampled_from([(5, 5), (1, 5), (5, 1), (1, 1)]),
    )
    def check(seed, odd, lanes):
        random = np.random.default_rng(seed)
        x, i = random.normal(0.5, 2, (lanes[0], 4, 5)), random.integers(-6, 8, (lanes[1], 4))
        x[:, random.integers(4), random.integers(5)] = odd
        with own_settings():
            (results,) = program.job([(x, i)], max(lanes))
            for k in range(max(lanes)):
                for found, wanted in zip(results, compiled(x[k % len(x)], i[k % len(i)]), strict=True):
                    np.testing.assert_allclose(found[k], np.asarray(wanted), 1e-12, strict=True)

    check()


def test_a_series_within_each_element_and_its_derivative():
    t, shapes = np.array([1e-3, 0.7, 6, 35, 200]), np.array([0.02, 1.3, 40])
    with own_settings():
        program = Program(lambda t, a: jax.jvp(lambda a: gamma(t, a, 1.0), (a,), (1.0,)), [t, 1.0])
        ((values, slopes),) = program.job([(t[None], shapes)], 3)

    def exact(a, t):
        lower = mpmath.gammainc(a, 0, t, regularized=True)
        return mpmath.log1p(-lower) if t < a else mpmath.log(mpmath.gammainc(a, t, mpmath.inf, regularized=True))

    with mpmath.workdps(30):
        for (i, a), (j, x) in product(enumerate(shapes), enumerate(t)):
            assert values[i, j] == pytest.approx(float(exact(a, x)), rel=1e-11, abs=0)
            assert slopes[i, j] == pytest.approx(float(mpmath.diff(partial(exact, t=x), a)), rel=1e-9, abs=0)


def test_a_long_loop_gives_up():
    with own_settings():
        program = Program(counted_up, [0.0, 3])
        assert program.job([([1.0], [2, 0, 1])], 3)[0].tolist() == [4.75, 1, 2.5]
        with pytest.raises(TooSlow):
            program.job([([0.0], [10**9])], 1)


@pytest.fixture
def built(monkeypatch):
    found, build = [], programs.build
    monkeypatch.setattr(programs, "_slots", OrderedDict())
    monkeypatch.setattr(programs, "build", lambda *given: found.append(1) or build(*given))
    return found


def test_work_that_numpy_gave_up_is_compiled(built):
    assert [engine.call(counted_up, np.float64(0), np.int64(steps)) for steps in (2, 10**7, 2)] == [0, 0, 0]
    assert len(built) == 1


def test_one_fit_compiles_nothing_and_a_loop_of_them_does_once(built):
    sample = jc.datasets.cosmesis()
    first = jc.fit(sample)
    assert not built
    for _ in range(1000):
        last = jc.fit(sample)
    assert len(built) == 1
    assert last.params == pytest.approx(first.params, rel=1e-12)
    assert last.stderr == pytest.approx(first.stderr, rel=1e-9)


def test_a_study_compiles_only_its_long_steps(monkeypatch):
    def refused(what, *_):
        raise InterruptedError(what[0])

    monkeypatch.setattr(programs, "_ROWS", 30_000)
    monkeypatch.setattr(programs, "build", refused)
    estimators = ["mle", jc.Bayes("importance", {"scale": "inverse_gamma(3, 4)"})]
    with pytest.raises(InterruptedError, match="function posterior"):
        jc.Study("exponential", {"scale": 1}, 30, jc.designs.Complete(), estimators, 40).run()


def test_a_plain_fit_of_a_file_loads_no_pandas_and_leaves_the_collector_running(tmp_path):
    (tmp_path / "trial.csv").write_text("time,status,arm\n3,1,a\n5,0,b\n9,1,a\n2,1,b\n")
    script = """
import gc, sys, jaxcensor as jc
sample = jc.read("trial.csv")
print(jc.fit(sample).summary())
assert gc.isenabled() and "pandas" not in sys.modules
assert list(sample[2:].covariates["arm"]) == ["a", "b"] and sample.covariates is sample.covariates
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
