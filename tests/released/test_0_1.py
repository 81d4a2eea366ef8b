"""What commit 0c6110b offered and stored keeps working."""

import json
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxcensor as jc
from jaxcensor.numerics import fingerprint
from jaxcensor.study.running import workers
from jaxcensor.study.store import folder as store
from tests.study.oracle import assert_same_table

HERE = Path(__file__).parent
RELEASE = HERE / "0c6110b"
pytestmark = pytest.mark.filterwarnings("ignore:.*was begun with")


def study(name, module=RELEASE / "mine.py", **changes):
    return jc.Study.read(RELEASE / f"{name}.toml", runpy.run_path(str(module)), **changes)


def copy(name, tmp_path):
    return Path(shutil.copytree(RELEASE / name, tmp_path / name))


def chunks(folder):
    return {file.name: file.read_bytes() for file in (folder / "chunks").iterdir()}


@pytest.fixture
def computed(monkeypatch):
    spans, perform = [], workers.perform
    monkeypatch.setattr(workers, "perform", lambda work, task: spans.append(task) or perform(work, task))
    return spans


@pytest.fixture
def other_digests(monkeypatch):
    """As under a JAX that traces differently."""
    monkeypatch.setattr(fingerprint, "_program", lambda jaxpr, words=fingerprint._program: ["new", words(jaxpr)])


def test_names_arguments_and_flags_still_exist():
    done = subprocess.run(
        [sys.executable, HERE / "surface.py", RELEASE / "surface.json"], capture_output=True, text=True
    )
    assert done.stdout.strip() == "lost: nothing", done.stderr


@pytest.mark.core
@pytest.mark.parametrize("name", ["builtin", "own"])
def test_a_folder_resumes_without_computing_and_gives_the_same_table(name, tmp_path, computed):
    folder, released = copy(name, tmp_path), pd.read_csv(RELEASE / name / "summary.csv")
    result = study(name).run(folder)
    assert not computed
    assert chunks(folder) == chunks(RELEASE / name)
    assert_same_table(result.summary()[released.columns], released)
    kept = pd.read_parquet(RELEASE / name / "replications.parquet")
    pd.testing.assert_frame_equal(result.replications()[kept.columns], kept)


@pytest.mark.parametrize("name", ["builtin", "own"])
def test_a_folder_extends_and_records_which_release_computed_what(name, tmp_path, computed):
    folder = copy(name, tmp_path)
    longer = study(name, replications=64).run(folder).replications()
    assert {span[1:] for span in computed} == {(40, 64)}
    assert chunks(RELEASE / name).items() <= chunks(folder).items()
    afresh = study(name, replications=64).run(keep=True).replications()
    order = ["cell", "estimator", "estimand", "replication"]
    longer, afresh = (x.query("estimator != 'importance'").sort_values(order) for x in (longer, afresh))
    for column in ("estimate", "stderr", "low", "high"):
        np.testing.assert_allclose(longer[column], afresh[column], rtol=1e-6)
    releases = [x["jaxcensor"] for x in json.loads((folder / "study.json").read_text())["versions"]]
    assert releases == ["0.1.0", jc.__version__] != ["0.1.0"] * 2
    newest = np.load(max((folder / "chunks").iterdir()))
    assert json.loads(newest["versions"].item())["jaxcensor"] == jc.__version__


@pytest.mark.core
@pytest.mark.parametrize("name", ["builtin", "own"])
def test_a_folder_opens_by_itself_finished_or_not(name, tmp_path):
    folder, released = copy(name, tmp_path), pd.read_csv(RELEASE / name / "summary.csv")
    result = jc.open_results(folder)
    assert_same_table(result.summary()[released.columns], released)
    assert (result.comparisons().pairs > 0).all() and "Bias" in result.tables()
    assert chunks(folder) == chunks(RELEASE / name) and not (folder / "report.html").exists()
    (folder / "summary.csv").unlink()
    columns = ["cell", "truth", "design", "n", "estimator", "estimand", "bias", "mse"]
    assert_same_table(jc.open_results(folder).summary()[columns], released[columns])


def test_the_same_seed_gives_the_same_samples():
    """samples.json is what that commit's jc.simulate gave."""
    for case in json.loads((RELEASE / "samples.json").read_text()):
        design = getattr(jc.designs, case["design"])(*case["constants"])
        found = jc.simulate(case["family"], case["params"], design, 6, 2, seed=3)
        np.testing.assert_allclose([found.lower, found.upper], np.array(case["bounds"], float), rtol=1e-10)


@pytest.mark.usefixtures("other_digests")
def test_other_digests_do_not_lock_a_user_out(tmp_path, computed):
    folder, released = copy("own", tmp_path), pd.read_csv(RELEASE / "own" / "summary.csv")
    for replayed in (1, 0):
        computed.clear()
        assert_same_table(study("own").run(folder).summary()[released.columns], released)
        assert len(computed) == replayed
    assert chunks(folder) == chunks(RELEASE / "own")
    assert study("own", replications=50).run(folder).summary().replications.tolist() == [50] * 6


@pytest.mark.usefixtures("other_digests")
@pytest.mark.parametrize("opened", [False, True])
def test_a_changed_function_is_still_refused(tmp_path, opened):
    folder, module = copy("own", tmp_path), tmp_path / "edited.py"
    module.write_text((RELEASE / "mine.py").read_text().replace("t**shape", "2 * t**shape"))
    if opened:
        study("own").run(folder)
    before = (folder / "study.json").read_text()
    with pytest.raises(ValueError, match="holds a different study"):
        study("own", module).run(folder)
    assert (folder / "study.json").read_text() == before


def test_a_few_corrected_replications_warn_but_do_not_refuse(tmp_path, monkeypatch, other_digests):
    def first(self, cell, read=store.Folder.first):
        span, totals = read(self, cell)
        totals.moments[0, 0, 0] -= 1
        return span, totals._replace(bins=totals.bins[1:], counts=totals.counts[1:])

    monkeypatch.setattr(store.Folder, "first", first)
    with pytest.warns(jc.ApproximationWarning, match="cannot be confirmed"):
        study("own").run(copy("own", tmp_path))


@pytest.mark.parametrize("name", ["middle_censoring", "interval_censoring", "right_censoring"])
def test_the_examples_are_the_studies_that_were_released(name):
    """definitions.json holds the digests of that commit's definitions."""
    assert re.fullmatch("[0-9a-f]{64}", digest := json.loads((RELEASE / "definitions.json").read_text())[name])
    assert store.digest(json.loads(json.dumps(jc.Study.example(name)._definition))) == digest
