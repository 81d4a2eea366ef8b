import os
import subprocess
import sys
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import jaxcensor as jc
from jaxcensor import engine
from jaxcensor.numerics.graph import nodes
from jaxcensor.numerics.graph.formula import traceable
from jaxcensor.numerics.xla import CPU, compiler_options

pytestmark = pytest.mark.core


def affine(x, shift, power):
    return {"sum": (x**power).sum() + shift, "same": x}


@pytest.mark.parametrize(("total", "cells"), [(1, 3), (70, 3), (9001, 3), (5, 10**6)])
def test_every_item_comes_back_in_its_place(total, cells):
    x = np.random.default_rng(0).random((total, 3))
    got = engine.run(affine, (x,), (np.float64(1),), {"power": 2}, cells=cells)
    np.testing.assert_allclose(got["sum"], (x**2).sum(1) + 1, rtol=1e-14)
    np.testing.assert_array_equal(got["same"], x)


def test_sizes_from_10_to_1000_share_a_few_programs():
    traced = []

    def units(likelihood):
        traced.append(likelihood.n)
        return likelihood.weight.sum()

    model = jc.fit(jc.datasets.cosmesis())._model
    for n in range(10, 1001, 5):
        sample = jc.Sample(np.ones(n), np.ones(n))
        assert engine.workload_for(model, sample).map(units, sample) == n
    assert len(traced) <= 12


def test_padding_wastes_little_of_a_large_sample():
    assert all(n <= engine.padded_size(n) <= 1.125 * n for n in (4097, 99_999, 10**6, 2**24))


def test_an_accelerators_tiles_follow_its_memory():
    def device(gigabytes):
        return SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": gigabytes << 30})

    assert engine.tile_width(100, device(16)) == 4 * engine.tile_width(100, device(4)) > 100 * engine.tile_width(100)
    assert engine.tile_width(10**8, device(4)) == 1


def test_cpu_options_reach_only_cpus():
    assert all(compiler_options(SimpleNamespace(platform="gpu"), effort) == {} for effort in CPU)


def test_an_absent_device_is_named():
    with pytest.raises(ValueError, match="No device 'cpu:99'"), jc.using(device="cpu:99"):
        pass
    assert engine.current().device is None


@pytest.mark.parametrize("effort", CPU)
@pytest.mark.parametrize("size", [1, 64])
def test_a_formulas_arithmetic_is_never_reordered(effort, size):
    rounded = traceable(lambda a, b: [(a + b) - b, nodes.log(a)])
    x = np.linspace(2.3, 40.3, size)
    whole, logs = engine.call_once(rounded, (x, np.full(size, 2.0**52)), {}, effort)
    np.testing.assert_array_equal(whole, np.round(x))
    np.testing.assert_allclose(logs, np.log(x), rtol=1e-15)


@pytest.mark.parametrize("effort", ["quick", "repeated"])
def test_unoptimised_compilation_keeps_an_unfused_transpose(effort, monkeypatch):
    def corner(x):
        matrices = jax.vmap(lambda r: jax.numpy.stack([r, 2 * r, 2 * r, 3 * r]).reshape(2, 2))(x)
        return matrices[:, 1, 1].sum() + matrices[:, 0, 1] @ x

    passes = CPU[effort]["xla_disable_hlo_passes"] + ",fusion"
    monkeypatch.setitem(CPU, effort, CPU[effort] | {"xla_disable_hlo_passes": passes})
    x = np.arange(60.0)
    assert engine.call_once(corner, (x,), {}, effort) == 3 * x.sum() + 2 * x @ x


@pytest.mark.parametrize("effort", CPU)
def test_a_small_loop_may_hold_a_barrier(effort):
    def doubled(x):
        return jax.lax.while_loop(lambda x: x < 100, lambda x: 2 * jax.lax.optimization_barrier(x), x)

    assert engine.call_once(doubled, (np.float64(3),), {}, effort) == 192


SCRIPT = """
import sys
import jaxcensor as jc
assert "jax" not in sys.modules
import jax, numpy as np
from jaxcensor import engine
before = dict(jax.config.values)
assert len(engine.devices()) == 3
x = np.arange(500.0)
assert (engine.run(lambda x: 2 * x, (x,)) == 2 * x).all()
assert jc.fit(jc.datasets.cosmesis()).params["shape"].dtype == np.float64
assert dict(jax.config.values) == before and jax.numpy.ones(1).dtype == np.float32
assert not {"numpyro", "optax", "pandas", "matplotlib", "dask"} & set(sys.modules)
"""


def test_several_devices_no_global_setting_and_no_needless_import():
    environment = os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=3", "JAX_PLATFORMS": "cpu"}
    subprocess.run([sys.executable, "-c", SCRIPT], env=environment, check=True)
