"""The same table from one process, from several devices, after a kill and from a Dask cluster on loopback."""

import contextlib
import json
import os
import runpy
import subprocess
import sys
import time

import pandas as pd
import pytest

import jaxcensor as jc
from tests.study.oracle import assert_same_table

MODULE = """
import jax
import jaxcensor as jc

@jc.family(scale=jc.positive)
def rayleigh(t, scale):
    return -((t / scale) ** 2)

def jittered(sample, key):
    return {"scale": sample.lower.mean() + jax.random.normal(key)}
"""
STUDY = """
format = 1
family = "rayleigh"
truth = { scale = [1, 2] }
n = 12
replications = 6000
designs = [{ kind = "type_1", time = 1.0 }]
estimators = ["mle", { function = "jittered" }]
"""
CHUNKS = 2 * 6000 // 50


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    path = tmp_path_factory.mktemp("study")
    (path / "own_models.py").write_text(MODULE)
    (path / "study.toml").write_text(STUDY)
    return path


@pytest.fixture(scope="module")
def expected(home):
    with jc.using(threads=1):
        return jc.Study.read(home / "study.toml", runpy.run_path(str(home / "own_models.py"))).run().summary()


@contextlib.contextmanager
def process(home, *arguments, **variables):
    variables |= {"JAX_COMPILATION_CACHE_DIR": str(home / "cache"), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    child = subprocess.Popen([sys.executable, *map(str, arguments)], env=os.environ | variables)
    try:
        yield child
    finally:
        child.kill()
        child.wait()


def command(home, out, *more):
    files = [home / "study.toml", "--module", home / "own_models.py", "--out", out]
    return ["-m", "jaxcensor", "study", *files, "--chunk", 50, "--quiet", *more]


def until(condition, child):
    deadline = time.monotonic() + 600
    while not condition():
        assert child.poll() is None and time.monotonic() < deadline
        time.sleep(0.005)


def finished(out):
    return {file: file.stat().st_mtime_ns for file in out.glob("chunks/*.npz")}


ON_DEVICES = """
import sys
from jaxcensor.cli import main
from jaxcensor.engine import programs

used, build = set(), programs.build
programs.build = lambda *given: used.add(given[3]) or build(*given)
assert main(sys.argv[3:]) == 0 and len(used) == 3, used
"""


def test_a_killed_run_resumes_on_several_devices(home, tmp_path, expected):
    with process(home, *command(home, tmp_path)) as child:
        until(lambda: len(finished(tmp_path)) >= 5, child)
    before = finished(tmp_path)
    assert len(before) < CHUNKS
    settings = {"XLA_FLAGS": "--xla_force_host_platform_device_count=3", "JAXCENSOR_COMPILE": "always"}
    with process(home, "-c", ON_DEVICES, *command(home, tmp_path, "--device", "cpu"), **settings) as child:
        assert child.wait(600) == 0
    assert before.items() <= finished(tmp_path).items()
    assert_same_table(pd.read_csv(tmp_path / "summary.csv"), expected)


def test_a_dask_cluster_gives_the_same_table_even_if_a_worker_is_killed(home, tmp_path, expected, monkeypatch):
    import distributed

    file, out = tmp_path / "scheduler.json", tmp_path / "out"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", file]
    worker = ["-m", "dask", "worker", *local, "--no-nanny", "--nthreads", 1, "--local-directory", tmp_path]
    with contextlib.ExitStack() as stack:
        scheduler = stack.enter_context(process(home, "-m", "dask", "scheduler", *local, "--port", 0))
        until(lambda: file.exists() and file.read_text().endswith("}"), scheduler)
        address = json.loads(file.read_text())["address"]
        victim, _ = (stack.enter_context(process(home, *worker)) for _ in range(2))
        client = stack.enter_context(distributed.Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=600)

        with process(home, *command(home, out, "--scheduler", address)) as child:
            until(lambda: len(finished(out)) >= 5, child)
            victim.kill()
            assert len(finished(out)) < CHUNKS
            assert child.wait(600) == 0
        assert_same_table(pd.read_csv(out / "summary.csv"), expected)

        # This process imports the user's module. The workers cannot.
        monkeypatch.syspath_prepend(home)
        stack.callback(sys.modules.pop, "own_models")
        study = jc.Study.read(home / "study.toml", vars(__import__("own_models")))
        assert_same_table(study.run(executor=client).summary(), expected)
