import errno
import json
import os
import shutil

import jax
import jax.numpy as jnp
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxcensor as jc
from jaxcensor.study.running import runner, workers
from jaxcensor.study.store.chunk import Span
from jaxcensor.study.store.folder import Folder
from tests.study.oracle import assert_same_table


def study(replications=200, **changes):
    arguments = {"family": "exponential", "truth": {"scale": 2}, "n": [4, 30], "designs": jc.designs.TypeI(1.5)}
    return jc.Study(**{**arguments, "replications": replications, **changes})


@pytest.fixture(scope="module")
def expected():
    return study().run().summary()


@pytest.fixture
def computed(monkeypatch):
    """The spans that have been computed."""
    spans, perform = [], workers.perform
    monkeypatch.setattr(workers, "perform", lambda work, task: spans.append(task) or perform(work, task))
    return spans


def chunk_files(folder):
    return sorted((folder / "chunks").iterdir())


@pytest.mark.core
def test_a_folder_holds_the_definition_the_versions_and_the_tables(tmp_path, expected):
    study().run(tmp_path)
    manifest = json.loads((tmp_path / "study.json").read_text())
    assert (manifest["format"], manifest["versions"][0]["jax"]) == (1, jax.__version__)
    assert manifest["definition"]["family"] == "exponential"
    assert_same_table(pd.read_csv(tmp_path / "summary.csv"), expected)
    assert "| n " in (tmp_path / "tables.md").read_text()
    assert "\\toprule" in (tmp_path / "tables.tex").read_text()


@pytest.mark.core
def test_running_again_extends_resumes_or_takes_a_part(tmp_path, expected, computed):
    short = study(130).run(tmp_path, chunk=50).summary()
    computed.clear()
    assert_same_table(study().run(tmp_path, chunk=64).summary(), expected)
    assert sorted(computed) == [(0, 130, 192), (0, 192, 200), (1, 130, 192), (1, 192, 200)]
    computed.clear()
    assert_same_table(study(130).run(tmp_path).summary(), short)
    assert not computed
    assert_same_table(study(120).run(tmp_path).summary(), study(120).run().summary())
    assert_same_table(study().run(tmp_path).summary(), expected)


def test_kept_replications_stay_in_step_with_the_table(tmp_path):
    study(100).run(tmp_path)
    kept = study(100).run(tmp_path, keep=True).replications()
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "replications.parquet"), kept)
    table = study().run(tmp_path).summary()
    rows = pd.read_parquet(tmp_path / "replications.parquet")
    assert len(rows) == 400
    assert list(rows.groupby("cell").estimate.mean() - 2) == pytest.approx(list(table.bias), rel=1e-10)
    with pytest.raises(ValueError, match="keep=True"):
        study().run().replications()


@pytest.mark.parametrize("damage", ["cut", "emptied", "flipped", "swapped"])
def test_a_damaged_chunk_alone_is_computed_again(tmp_path, expected, computed, damage):
    study().run(tmp_path, chunk=100)
    first, second, *_ = chunk_files(tmp_path)
    content = bytearray(second.read_bytes())
    content[content.index(b"moments.npy") + 200] ^= 1
    spoiled = {"cut": second.read_bytes()[:-500], "emptied": b"", "flipped": content, "swapped": first.read_bytes()}
    second.write_bytes(spoiled[damage])
    computed.clear()
    with pytest.warns(UserWarning, match="is damaged"):
        assert_same_table(study().run(tmp_path, chunk=100).summary(), expected)
    assert computed == [(0, 100, 200)]


def test_a_full_disk_loses_no_finished_work(tmp_path, expected, computed, monkeypatch):
    room = iter(range(5))

    def fsync(descriptor):
        if next(room, None) is None:
            os.ftruncate(descriptor, 10)
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match=r"No space left.*run the study again"):
        patch.setattr(os, "fsync", fsync)
        study().run(tmp_path, chunk=50)
    assert [file.suffix for file in chunk_files(tmp_path)] == [".npz"] * 3
    assert not (tmp_path / "summary.csv").exists()
    computed.clear()
    assert_same_table(study().run(tmp_path, chunk=50).summary(), expected)
    assert len(computed) == 8 - 3


def test_a_folder_is_refused_to_another_study_or_writer(tmp_path):
    study().run(tmp_path)
    for changes, key in [({"seed": 1}, "seed"), ({"n": [4, 31]}, "cells"), ({"estimators": "em"}, "estimators")]:
        with pytest.raises(ValueError, match=f"different study: it differs in {key} "):
            study(**changes).run(tmp_path)
    with jc.using(precision="float32"), pytest.raises(ValueError, match="differs in precision"):
        study().run(tmp_path)
    manifest = json.loads((tmp_path / "study.json").read_text())
    with Folder(tmp_path, manifest["definition"]), pytest.raises(ValueError, match="Another run is writing"):
        study().run(tmp_path)
    (tmp_path / "study.json").write_text(json.dumps({**manifest, "versions": [{"jax": "0.1"}]}))
    with pytest.warns(UserWarning, match="was begun with"):
        study().run(tmp_path)
    for content, message in [('{"format": 2}', "has format 2"), ('{"form', "is damaged")]:
        (tmp_path / "study.json").write_text(content)
        with pytest.raises(ValueError, match=message):
            study().run(tmp_path)
    shutil.move(tmp_path / "study.json", tmp_path / "thesis.tex")
    with pytest.raises(ValueError, match="holds other files"):
        study().run(tmp_path)


def own_parts(c):
    """The same names and source each time. Only a constant differs, which a jitted helper closes over."""
    helper = jax.jit(lambda x: x * jnp.array([c, 1.0])[0])

    @jc.family(scale=jc.positive)
    def mine(t, scale):
        return -helper(t) / scale

    return {
        "family": mine,
        "designs": jc.designs.Custom(lambda key, t: (t, helper(t))),
        "estimators": lambda sample: {"scale": helper(sample.lower.mean())},
        "estimands": lambda params: helper(params["scale"]),
    }


@pytest.mark.parametrize("part", own_parts(1))
def test_the_definition_notices_a_changed_function_and_nothing_else(part):
    first, again, changed = (study(**{part: own_parts(c)[part]})._definition for c in (2.0, 2.0, 2.0 + 1e-12))
    assert first == again
    assert first != changed


@given(st.sets(st.integers(0, 100)), st.integers(1, 40))
def test_missing_and_finished_spans_cover_every_replication_once(ends, chunk):
    ends = sorted(ends)
    finished = [Span(0, start, stop) for start, stop in zip(ends[::2], ends[1::2], strict=False)]
    missing = list(runner.missing(0, finished, 100, chunk))
    assert [i for span in sorted(finished + missing) for i in range(span.start, span.stop)] == list(range(100))
    assert all(0 < span.stop - span.start <= chunk for span in missing)
