"""The switch for plain programs: by choice, and when JAX has lost a name that the faster ones need."""

import json
import os
import re
import subprocess
import sys
import threading

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcensor as jc
from jaxcensor.engine import disk_cache, programs
from jaxcensor.numerics import plain, xla
from jaxcensor.numerics.graph import condense, evaluation
from tests.support import ROOT

pytestmark = pytest.mark.usefixtures("always_compiled")


@pytest.fixture(autouse=True)
def nothing_stored(monkeypatch):
    """A stored program is not traced, so no device is called or can fail."""
    monkeypatch.setenv("JAXCENSOR_CACHE", "")


@pytest.fixture
def used(monkeypatch):
    """Which of the three devices are called."""
    found = set()

    def watch(module, name, label):
        original = getattr(module, name)

        def watched(*args):
            result = original(*args)
            found.update([label] * bool(len(result)))
            return result

        monkeypatch.setattr(module, name, watched)

    watch(evaluation, "in_one_loop", "loops")
    watch(condense, "_run", "condense")
    watch(xla, "compiler_options", "options")
    programs._slots.clear()
    return found


@pytest.mark.core
def test_a_fit_is_the_same_without_the_devices(used):
    sample = jc.datasets.cosmesis()
    fast = jc.fit(sample, "weibull")
    assert used == {"loops", "condense", "options"}
    used.clear()
    with jc.using(plain=True):
        slow = jc.fit(sample, "weibull")
    assert not used
    assert len(programs._slots) % 2 == 0 < len(programs._slots)
    assert slow.params == pytest.approx(fast.params, rel=1e-11)
    assert_allclose(slow.cov, fast.cov, 1e-9)


def test_one_function_has_two_entries_on_disk(monkeypatch, tmp_path):
    monkeypatch.setenv("JAXCENSOR_CACHE", str(tmp_path))
    for choice in (False, True):
        with jc.using(plain=choice):
            disk_cache.compiled("negative", jax.numpy.negative, [np.ones(2)], jax.devices()[0], "tuned")
    assert len(list(tmp_path.iterdir())) == 2


def test_it_reaches_a_users_own_jit(used):
    loglik = jax.jit(lambda scale: jc.loglik("exponential", {"scale": scale}, jc.Sample([1, 2], [1, 2])))
    with jc.using(plain=True):
        assert loglik(3.0) == pytest.approx(-1 - 2 * np.log(3))
    assert not used
    assert loglik(3.0) == pytest.approx(-1 - 2 * np.log(3))
    assert used == {"loops"}


def test_it_reaches_a_studys_threads_and_workers(used):
    import distributed

    study = jc.Study("exponential", {"scale": 2}, 5, replications=40)
    local = {"processes": False, "n_workers": 1, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with jc.using(plain=True):
        by_threads = study.run(chunk=10).summary()
        with distributed.LocalCluster(**local) as cluster, distributed.Client(cluster, set_as_default=False) as client:
            by_workers = study.run(executor=client, chunk=10).summary()
    assert not used
    expected = study.run(chunk=10).summary()
    assert used == {"loops", "condense", "options"}
    assert_allclose([by_threads["mse"], by_workers["mse"]], [expected["mse"]] * 2, 1e-10)


def test_the_variable_is_a_setting_that_a_block_overrules(monkeypatch):
    monkeypatch.setenv("JAXCENSOR_PLAIN", "1")
    assert plain.is_on() and jc.engine.current().plain
    with jc.using(plain=False), jc.using(threads=1):
        assert not plain.is_on()
    monkeypatch.setenv("JAXCENSOR_PLAIN", "yes")
    with pytest.raises(ValueError, match="JAXCENSOR_PLAIN must be 1 or 0"):
        jc.fit(jc.datasets.leukaemia())


def test_a_device_that_fails_in_one_program_is_given_up_for_all(monkeypatch):
    monkeypatch.setattr(plain, "_faults", [])
    monkeypatch.setattr(plain, "_unsaid", threading.Lock())
    monkeypatch.setattr(condense, "_run", lambda *_: {}["cond_nconsts"])
    with pytest.warns(RuntimeWarning, match="KeyError: 'cond_nconsts'") as caught:
        assert [jc.engine.call(lambda x: 2 * x, 2.0), jc.engine.call(lambda x: 3 * x, 2.0)] == [4, 6]
    assert len(caught) == 1
    assert plain.is_on()


def test_a_users_error_does_not_turn_it_on():
    with pytest.raises(ZeroDivisionError):
        jc.engine.call(lambda x: 1 / 0, 1.0)
    assert not plain.is_on()


SCRIPT = """
import json, sys, types, warnings
import jax, jax.extend.core, jax.extend.mlir.dialects.stablehlo, jax.interpreters.partial_eval

def hide(path):
    # JAX's own modules keep what they have imported.
    module, _, name = path.partition(":")
    if not name:
        sys.modules[module] = None
        return
    copy = types.ModuleType(module)
    vars(copy).update({key: x for key, x in vars(sys.modules[module]).items() if key not in (name, "__getattr__")})
    sys.modules[module] = copy
    setattr(sys.modules[module.rpartition(".")[0]], module.rpartition(".")[2], copy)

for path in sys.argv[1:]:
    hide(path)
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    import jaxcensor as jc

    @jc.family(scale=jc.positive, returns="cdf")
    def larger_of_two(t, scale):
        return jc.distribution("exponential", scale=scale).cdf(t) ** 2

    fit, far = jc.fit(jc.datasets.cosmesis(), "weibull"), jc.distribution(larger_of_two, scale=2).log_survival(200)
print(json.dumps([[float(x) for x in fit.params.values()], float(far), [str(x.message) for x in caught]]))
"""
HIDDEN = {
    "every private name": (
        "jax._src.config:random_seed_offset jax._src.xla_bridge:_backends jax.experimental.serialize_executable "
        "jax.extend.mlir jax.extend.core jax.interpreters.partial_eval:dce_rules jax.core:Tracer "
        "jax.core:eval_context jax.core:eval_jaxpr"
    ),
    "one that no import would miss": "jax.extend.mlir.dialects.stablehlo:negate",
}


@pytest.mark.parametrize("case", HIDDEN)
def test_a_jax_that_has_lost_names_gives_one_warning_and_the_same_fit(case):
    command = [sys.executable, "-c", SCRIPT, *HIDDEN[case].split()]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"PYTHONPATH": str(ROOT)})
    assert done.returncode == 0, done.stderr
    params, far, (warning,) = json.loads(done.stdout)
    assert "It uses plain ones" in warning
    assert_allclose(params, list(jc.fit(jc.datasets.cosmesis(), "weibull").params.values()), 1e-10)
    assert far == pytest.approx(np.log(2) - 100, rel=1e-14)


@pytest.mark.core
def test_only_numerics_rests_on_the_internals_of_jax():
    private = r"(_src|core|extend|experimental|interpreters|lib)\b"
    pattern = re.compile(rf"\bjax\.{private}|from jax import .*\b{private}|(import|from) jaxlib")
    found = {x.relative_to(ROOT).parts[1] for x in (ROOT / "jaxcensor").rglob("*.py") if pattern.search(x.read_text())}
    assert found == {"numerics"}
    # Any other file's import of one would fail before the switch could be turned on.
    imported = re.compile(rf"^(from|import) jax\.{private}", re.MULTILINE)
    assert [x.name for x in (ROOT / "jaxcensor").rglob("*.py") if imported.search(x.read_text())] == ["kernel.py"]
