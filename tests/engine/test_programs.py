"""What stays compiled is bounded."""

import gc
from pathlib import Path

import numpy as np
import pytest

import jaxcensor as jc
from jaxcensor import engine
from jaxcensor.engine import programs
from jaxcensor.numerics import xla

pytestmark = pytest.mark.usefixtures("always_compiled")


def mappings():
    gc.collect()
    return len(Path("/proc/self/maps").read_text().splitlines())


def through_a_fresh_family(power):
    @jc.family(scale=jc.positive)
    def fresh(t, scale):
        return -((t / scale) ** power)

    jc.fit(jc.datasets.leukaemia(), fresh)
    jc.posterior(jc.datasets.leukaemia(), fresh, method="lindley")
    return mappings()


def test_mappings_level_off(monkeypatch):
    monkeypatch.setattr(programs, "MOST_PROGRAMS", 2)
    levelled = [through_a_fresh_family(1 + i / 10) for i in range(4)]
    monkeypatch.setattr(programs, "MOST_PROGRAMS", 96)
    one_family = through_a_fresh_family(2) - levelled[-1]
    assert levelled[-1] - levelled[1] < one_family / 2


@pytest.mark.core
def test_programs_go_when_mappings_run_short(monkeypatch):
    for k in range(8):
        engine.call(lambda x, k=k: x + k, np.ones(2))
    monkeypatch.setattr(programs, "_SHARE_OF_MAPPINGS", 0)
    before = len(programs._slots)
    assert engine.call(lambda x: 2 * x, np.float64(2)) == 4
    assert len(programs._slots) <= before // 2 + 1


@pytest.mark.core
def test_an_option_that_xla_lacks_costs_only_speed(monkeypatch):
    monkeypatch.setitem(xla.CPU, "quick", xla.CPU["quick"] | {"xla_cpu_no_such_option": True})
    assert engine.call(lambda x: 3 * x, np.float64(2)) == 6
