"""The cache on disk, and the line that shows progress."""

import time
from collections import OrderedDict

import jax
import numpy as np
import pytest

from jaxcensor import engine
from jaxcensor.engine import disk_cache, programs, progress
from jaxcensor.numerics import xla

pytestmark = pytest.mark.core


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


def test_a_folder_that_others_may_write_to_is_not_used(fresh, tmp_path):
    tmp_path.chmod(0o777)
    assert [fresh(), fresh()] == [1, 1]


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
