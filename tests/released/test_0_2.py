"""What commit 53aadcb offered and stored keeps working.

It wrote `levels` and `schemes` with its cache off. It wrote `columns` with it on, and gave both estimators one bias.
"""

import runpy
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxcensor as jc
from jaxcensor.study.running import workers
from jaxcensor.study.store import faults
from tests.study.oracle import assert_same_table

HERE = Path(__file__).parent
RELEASE = HERE / "53aadcb"
DOUBTED = r"has replications from jaxcensor 0\.2\.0.* run the study with a new folder"
pytestmark = pytest.mark.filterwarnings("ignore:.*was begun with", f"ignore:.*{DOUBTED}")


def study(name, **changes):
    return jc.Study.read(RELEASE / f"{name}.toml", runpy.run_path(str(RELEASE / "columns.py")), **changes)


def copy(name, tmp_path):
    return Path(shutil.copytree(RELEASE / name, tmp_path / name))


def assert_as_released(result, name):
    released = pd.read_csv(RELEASE / name / "summary.csv")
    # Resuming computes the Cramér-Rao bounds again, by another quadrature.
    for in_proportion in ("cramer_rao", "efficiency", "efficiency_mcse"):
        np.testing.assert_allclose(result.summary()[in_proportion], released.pop(in_proportion), rtol=1e-7)
    assert_same_table(result.summary()[released.columns], released)


def test_names_arguments_and_flags_still_exist():
    files = [HERE / "surface.py", RELEASE / "surface.json"]
    done = subprocess.run([sys.executable, *files], capture_output=True, text=True)
    assert done.stdout.strip() == "lost: nothing", done.stderr


@pytest.mark.core
@pytest.mark.parametrize("name", ["levels", "schemes", "columns"])
def test_a_folder_opens_whole(name):
    assert_as_released(result := jc.open_results(RELEASE / name), name)
    assert result.finished
    if name == "levels":
        kept = pd.read_parquet(RELEASE / name / "replications.parquet")
        pd.testing.assert_frame_equal(result.replications()[kept.columns], kept)


@pytest.mark.parametrize("name", ["levels", "schemes"])
def test_a_folder_resumes_without_computing(name, tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "perform", None)
    assert_as_released(study(name).run(copy(name, tmp_path)), name)


def test_a_folder_extends_to_what_a_new_one_holds(tmp_path):
    longer = study("levels", replications=64).run(copy("levels", tmp_path)).replications()
    afresh = study("levels", replications=64).run(keep=True).replications()
    order, columns = ["estimand", "replication"], ["estimate", "stderr", "low", "high"]
    np.testing.assert_allclose(*(x.sort_values(order)[columns] for x in (longer, afresh)), rtol=1e-6)


def test_a_sound_folders_numbers_come_out_again():
    released, found = pd.read_csv(RELEASE / "schemes" / "summary.csv"), study("schemes").run().summary()
    np.testing.assert_allclose(found[["bias", "mse", "length"]], released[["bias", "mse", "length"]], rtol=1e-3)


@pytest.mark.parametrize(("name", "reason"), [("columns", "a function of your own"), ("schemes", "a prior other than")])
def test_a_folder_that_could_be_wrong_says_so_when_it_is_opened_or_resumed(name, reason, tmp_path):
    folder = copy(name, tmp_path)
    for call in (jc.open_results, study(name).run, jc.open_results):
        with pytest.warns(jc.ApproximationWarning, match=DOUBTED) as caught:
            call(folder)
        assert any(reason in str(warning.message) for warning in caught)


def test_the_advice_gives_the_right_numbers_and_no_warning(tmp_path):
    assert jc.open_results(RELEASE / "columns").summary().bias.round(3).tolist() == [-0.109, -0.109]
    with warnings.catch_warnings():
        warnings.simplefilter("error", jc.ApproximationWarning)
        study("columns").run(tmp_path)
        assert jc.open_results(tmp_path).summary().bias.round(3).tolist() == [-0.109, 0.261]
        jc.open_results(RELEASE / "levels")


@pytest.mark.parametrize(
    ("family", "estimator", "reasons"),
    [
        ("weibull", jc.Bayes("lindley", {"scale": "gamma(2, 1)"}), []),
        ("weibull", jc.Classical("mle", "rstar"), ["a method that takes expectations under the design"]),
        ("weibull", jc.Classical(family="weibull_cure"), ["a cure fraction"]),
        ("weibull", jc.Classical(family="mixture(weibull, weibull)"), ["a mixture"]),
        (
            jc.family(shape=jc.positive, scale=jc.positive)(lambda t, shape, scale: -(t**shape) / scale),
            "mle",
            ["a function of your own"],
        ),
    ],
)
def test_only_a_study_that_a_fault_could_reach_is_doubted(family, estimator, reasons):
    made = jc.Study(family, {"shape": 2, "scale": 1}, 20, estimators=estimator, estimands="median")
    assert list(dict.fromkeys(faults._reasons(made._definition))) == reasons
