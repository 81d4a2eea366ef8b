"""A stored program is found without tracing, and only by the call that made it."""

import json
import os
import shutil
import subprocess
import sys
from collections import OrderedDict
from functools import partial
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxcensor as jc
from jaxcensor.engine import disk_cache, identity, programs
from jaxcensor.families.catalogue.gammas import gamma
from jaxcensor.numerics.recording import NUMBER, Recording

# It prints the exponential's scale for times 1 and 3, or the Rayleigh's; and how many programs it had to trace.
FIT = """
import json, os, sys, jaxcensor as jc
from jaxcensor.engine import programs
if len(sys.argv) > 2:
    os.utime(jc.__file__)
traced, flat = [], programs._Call.flat
programs._Call.flat = lambda *given: traced.append(1) or flat(*given)
family = jc.family(scale=jc.positive)(lambda t, scale: -(t / scale) ** float(sys.argv[1]))
print(json.dumps([jc.fit(jc.Sample([1, 3], [1, 3]), family).params["scale"], len(traced)]))
"""


@pytest.fixture
def run(tmp_path):
    shutil.copytree(Path(jc.__file__).parent, tmp_path / "jaxcensor")

    def process(*arguments, **settings):
        settings = os.environ | {"JAXCENSOR_CACHE": str(tmp_path / "cache"), "PYTHONPATH": ""} | settings
        command = [sys.executable, "-c", FIT, *map(str, arguments)]
        return json.loads(subprocess.run(command, cwd=tmp_path, env=settings, capture_output=True, check=True).stdout)

    return process


@pytest.mark.parametrize("compiled", [pytest.param("", marks=pytest.mark.core), "always"])
def test_a_second_process_traces_nothing_unless_the_function_is_edited(run, compiled):
    first, second, edited = (run(k, JAXCENSOR_COMPILE=compiled, PYTHONHASHSEED=s) for k, s in ("10", "17", "20"))
    assert first == [pytest.approx(2), 1]
    assert second == [first[0], 0]
    assert edited == [pytest.approx(5**0.5), 1]


def test_an_edited_package_is_noticed_and_one_edited_after_its_import_stores_nothing(run, tmp_path):
    run(1, "touch")
    assert run(1) == [pytest.approx(2), 1]
    source = tmp_path / "jaxcensor/estimators/classical/mle.py"
    source.write_text(source.read_text().replace("Estimate(u, cov,", "Estimate(u + np.log(3), cov,"))
    assert run(1) == [pytest.approx(6), 1]


def test_another_machine_makes_its_own(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXCENSOR_CACHE", str(tmp_path))
    assert [disk_cache.kept("a program", lambda k=k: k) for k in (1, 2)] == [1, 1]
    monkeypatch.setattr(disk_cache, "_machine", lambda: "another processor")
    assert disk_cache.kept("a program", lambda: 3) == 3


def test_a_function_that_ran_beyond_its_recording_is_not_stored(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXCENSOR_CACHE", str(tmp_path))
    for k in (1, 2):
        recording = Recording(lambda x, k=k: x * (k if x.ndim else 1), [NUMBER])
        assert disk_cache.kept(recording, lambda f=recording: float(f(np.ones(3)).sum())) == 3 * k


PLAIN = st.recursive(
    st.none() | st.booleans() | st.integers(-2, 2) | st.sampled_from([0.0, -0.0, 1.0, "", "1", "a\nb", "None"]),
    lambda inner: st.lists(inner, max_size=3) | st.tuples(inner, inner) | st.dictionaries(st.text(max_size=1), inner),
    max_leaves=5,
)


@given(PLAIN, PLAIN)
def test_two_values_have_one_name_only_if_they_are_the_same(a, b):
    assert (identity.name_of(a) == identity.name_of(b)) == (repr(a) == repr(b))


def test_families_differ_in_name_as_they_do_in_what_they_compute():
    def families():
        yield from (gamma, jc.cure(gamma), jc.mixture(gamma, gamma), jc.competing(gamma, gamma))
        yield from (jc.spline(1), jc.spline(2), gamma.with_pieces(mean=lambda shape, scale: scale))
        for kind in (jc.positive, jc.between(0, 5), jc.between(0, 6)):
            yield jc.family(a=kind)(lambda t, a: -a * t)
        yield jc.family(a=jc.positive, returns="hazard")(lambda t, a: -a * t)

    first, second = ([identity.name_of(each.now()) for each in families()] for _ in range(2))
    assert first == second
    assert len(set(first) - {None}) == len(first)


@pytest.mark.parametrize("foreign", [lambda x: x, partial(jnp.add, lambda: 1), [OrderedDict()], object()])
def test_code_that_no_digest_covers_has_no_name(foreign):
    assert identity.name_of((programs.execute, foreign)) is None


def test_a_stored_program_that_calls_lapack_runs_where_nothing_else_has(tmp_path):
    script = (
        "import jax.numpy as jnp, numpy as np; from jaxcensor import engine;"
        "print(engine.call(jnp.linalg.inv, np.diag([2.0, 4, 5, 8])).trace())"
    )
    settings = os.environ | {"JAXCENSOR_CACHE": str(tmp_path), "JAXCENSOR_COMPILE": "always"}
    for _ in range(2):
        assert float(subprocess.check_output([sys.executable, "-c", script], env=settings)) == pytest.approx(1.075)
