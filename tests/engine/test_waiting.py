"""The cache on disk, and the line that shows progress."""

import os
import subprocess
import sys
import time
from collections import OrderedDict

import jax
import numpy as np
import pytest

from jaxcensor import engine
from jaxcensor.engine import disk_cache, programs, progress
from jaxcensor.numerics import xla

pytestmark = [pytest.mark.core, pytest.mark.usefixtures("always_compiled")]

SEEDED = """
import jaxcensor as jc
print(jc.posterior(jc.datasets.leukaemia(), "exponential", {"scale": "lognormal(2.5, 0.2)"}).estimate()["scale"])
sample = jc.Sample([1, 2, 4, 3, 7, 9], [1, 2, 4, 3, 7, 9], covariates={"x": [0, 1, 0, 1, 0, 1]})
print(jc.fit(sample, "exponential", formula="x").params["x"])
"""


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Runs a kernel as a new process would, and gives the number of compilations."""
    monkeypatch.setenv("JAXCENSOR_CACHE", str(tmp_path))
    plain = xla.compiled
    # The first program of a process also finds out which options XLA has.
    xla.lowered(abs, [1.0], jax.devices()[0], "quick")

    def run(power=2):
        count = []
        monkeypatch.setattr(programs, "_slots", OrderedDict())
        monkeypatch.setattr(xla, "compiled", lambda *given: count.append(1) or plain(*given))
        assert engine.call(lambda x: (x**power).sum(), np.arange(4.0)) == 1 + 2**power + 3**power
        return len(count)

    return run


def test_a_second_process_does_not_compile(fresh):
    assert [fresh(), fresh(), fresh(3)] == [1, 0, 1]
    assert jax.config.jax_compilation_cache_dir is None


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("damage", [lambda x: x[: len(x) // 2], lambda x: b"", lambda x: x[:-1] + bytes([x[-1] ^ 1])])
def test_a_damaged_entry_heals_in_silence(fresh, tmp_path, damage):
    fresh()
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [fresh(), fresh()] == [1, 0]


def test_the_cache_is_bounded_and_keeps_the_latest(fresh, tmp_path, monkeypatch):
    fresh()
    monkeypatch.setattr(disk_cache, "MOST_BYTES", 2.5 * next(tmp_path.iterdir()).stat().st_size)
    assert [fresh(power) for power in (3, 4, 5, 5, 2)] == [1, 1, 1, 0, 1]
    assert len(list(tmp_path.iterdir())) == 2


def test_the_cache_can_be_turned_off(fresh, monkeypatch):
    monkeypatch.setenv("JAXCENSOR_CACHE", "")
    assert [fresh(), fresh()] == [1, 1]


@pytest.mark.parametrize("mode", [0o777, 0o770, 0o702])
def test_a_folder_that_others_may_write_to_is_refused(fresh, tmp_path, caplog, mode):
    tmp_path.chmod(mode)
    assert [fresh(), fresh()] == [1, 1]
    assert not list(tmp_path.iterdir())
    assert caplog.text.count(f"{tmp_path}, since other users may write there") == 1


def test_programs_that_read_different_arguments_do_not_share_an_entry(fresh):
    arguments = np.float64(1), np.float64(10), np.ones(3)
    assert [engine.call(lambda *x, i=i: 2 * x[i], *arguments) for i in range(2)] == [2, 20]
    assert engine.call(lambda *x: 2 * x[0], *arguments[:2], np.ones(5)) == 2


def test_programs_that_differ_in_one_number_of_a_long_constant_do_not_share_an_entry(fresh):
    tables = np.ones((2, 100_000))
    tables[1, 54_321] = 2
    assert [engine.call(lambda x, t=t: (x * t).sum(), np.float64(1)) for t in tables] == [100_000, 100_001]


def test_the_entries_of_version_0_2_are_removed_and_other_files_kept(fresh, tmp_path):
    old, other = tmp_path / f"{'a' * 64}.program", tmp_path / "my.program"
    old.touch(), other.touch()
    fresh()
    assert (old.exists(), other.exists()) == (False, True)


def test_another_hash_seed_finds_the_same_programs_and_the_same_numbers(tmp_path):
    def run(seed):
        settings = os.environ | {"JAXCENSOR_CACHE": str(tmp_path), "PYTHONHASHSEED": seed}
        done = subprocess.run([sys.executable, "-c", SEEDED], env=settings, capture_output=True, text=True, check=True)
        return done.stdout.split(), sorted(tmp_path.iterdir())

    first = run("0")
    assert run("6") == first
    # By quadrature.
    assert float(first[0][0]) == pytest.approx(20.454, abs=0.15)


@pytest.mark.parametrize("watched", [True, False])
def test_a_slow_call_says_that_it_is_compiling_and_then_how_far_it_is(watched, monkeypatch, capsys):
    monkeypatch.setenv("JAXCENSOR_PROGRESS", str(int(watched)))
    monkeypatch.setattr(progress, "_PATIENCE", 0.02)
    monkeypatch.setattr(progress, "_TICK", 0.01)
    with progress.showing("fit"), progress.counting(200) as advance:
        with progress.compiling():
            time.sleep(0.5)
        advance(50)
        time.sleep(0.3)
    shown = capsys.readouterr().err
    assert ("fit: compiling" in shown and "fit: 25% of 200" in shown) if watched else not shown
