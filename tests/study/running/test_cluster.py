"""Lost workers, the queue, versions and libraries, with a Dask cluster inside this process."""

import json
import pickle
import sys
import time
from types import SimpleNamespace

import distributed
import pytest

import jaxcensor as jc
from jaxcensor.study.running import packing, workers
from tests.study.oracle import assert_same_table


@pytest.fixture(scope="module")
def client():
    local = {"processes": False, "n_workers": 1, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**local) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


def study():
    return jc.Study("exponential", {"scale": 2}, 5, replications=40)


def dying(monkeypatch, times):
    """The last chunk ends as it does when the scheduler gives up on it."""
    left, perform = [times], workers.perform

    def die(work, task):
        if task.stop == 40 and left[0]:
            left[0] -= 1
            raise distributed.KilledWorker("chunk", SimpleNamespace(address="lost"), 3)
        return perform(work, task)

    monkeypatch.setattr(workers, "perform", die)


def test_a_chunk_whose_workers_die_is_sent_again(client, monkeypatch):
    expected = study().run(chunk=10).summary()
    dying(monkeypatch, workers.ATTEMPTS - 1)
    assert_same_table(study().run(executor=client, chunk=10).summary(), expected)


def test_endless_deaths_say_how_to_resume(client, monkeypatch, tmp_path):
    dying(monkeypatch, workers.ATTEMPTS)
    with pytest.raises(ConnectionError, match=r"replications 30 to 39 of cell 0.*--out\) to resume"):
        study().run(tmp_path, client, chunk=10)
    assert_same_table(study().run(tmp_path, client, chunk=10).summary(), study().run(chunk=10).summary())


def test_the_workers_versions_are_recorded_and_checked(client, monkeypatch, tmp_path):
    real = workers.versions()
    monkeypatch.setattr(workers, "versions", lambda: real | {"jax": "0.0.1"} if in_worker() else real)
    with pytest.warns(UserWarning, match=f"A worker has jax 0.0.1 and the client jax {real['jax']}"):
        study().run(tmp_path, client, chunk=10)
    assert json.loads((tmp_path / "study.json").read_text())["workers"] == [real | {"jax": "0.0.1"}]


def in_worker():
    return hasattr(distributed.worker.thread_state, "key")


def test_enough_is_queued_for_an_adaptive_cluster_to_grow(client, monkeypatch):
    targets, perform = [], workers.perform

    def slow(work, task):
        if len(targets) < 3:
            time.sleep(0.5)
            targets.append(client.sync(client.scheduler.adaptive_target))
            return perform(work, task)
        raise ValueError("enough")

    monkeypatch.setattr(workers, "perform", slow)
    with pytest.raises(ValueError, match="enough"):
        jc.Study("exponential", {"scale": 2}, 5, replications=4000).run(executor=client, chunk=10)
    assert max(targets) >= 2


LIBRARY = "import threading\nlock = {}\ndef mean(sample):\n    return lock and sample\n"


@pytest.mark.parametrize(
    ("lock", "installed", "by_name"), [("1", True, True), ("threading.Lock()", False, True), ("1", False, False)]
)
def test_libraries_go_by_name_wherever_they_lie_and_own_modules_by_value(
    lock, installed, by_name, tmp_path, monkeypatch
):
    (tmp_path / "outside").mkdir()
    (tmp_path / "outside" / "__init__.py").write_text(LIBRARY.format(lock))
    if installed:
        (tmp_path / "outside-1.0.dist-info").mkdir()
        (tmp_path / "outside-1.0.dist-info" / "RECORD").write_text("outside/__init__.py,,\n")
    monkeypatch.syspath_prepend(tmp_path)
    try:
        function = __import__("outside").mean
        arrived = pickle.loads(packing.packed(function))
    finally:
        del sys.modules["outside"]
    assert (arrived is function, arrived(7)) == (by_name, 7)
