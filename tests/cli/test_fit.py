import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from jaxcensor.cli import main, reading
from jaxcensor.data import datasets
from tests.support import reference

COSMESIS = reference("mle")["cosmesis"]["weibull"]
VAGUE = ["--prior", "shape=gamma(0.0001,0.0001)", "--prior", "scale=gamma(0.0001,0.0001)"]


def report(capsys, *arguments):
    assert main([*arguments, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.core
def test_the_main_job(capsys):
    assert main(["fit", "--example", "cosmesis", "--bootstrap", "1e5"]) == 0
    out = capsys.readouterr().out
    assert "2.03024" in out and "100,000 resamples" in out and "The refits took" in out


def test_json_from_standard_input(capsys, monkeypatch):
    sample = datasets.cosmesis()
    text = pd.DataFrame({"Left": sample.lower, "Right": sample.upper}).to_csv(index=False)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
    found = report(capsys, "fit", "-", "--interval", "profile", "--test", "shape=1")
    for key in ("params", "stderr", "loglik"):
        assert found[key] == pytest.approx(COSMESIS[key], rel=1e-5)
    assert found["interval"]["ends"]["shape"] == pytest.approx(COSMESIS["profile95"]["shape"], rel=1e-5)
    null = reference("mle")["cosmesis"]["exponential"]["loglik"]
    assert found["tests"][0]["statistic"] == pytest.approx(2 * (COSMESIS["loglik"] - null))
    assert "Left" in found["data"]


def test_a_regression_predicts_and_draws_for_a_given_unit(tmp_path, capsys):
    (tmp_path / "d.csv").write_text("time,event,lot\n1,1,a\n3,1,a\n4,1,b\n6,0,b\n")
    arguments = ["fit", str(tmp_path / "d.csv"), "--family", "exponential", "--formula", "lot", "--mean"]
    assert main(arguments) == 2
    assert "add --at" in capsys.readouterr().err
    found = report(capsys, *arguments, "--at", "lot=b", "--plot", str(tmp_path / "p.png"))
    assert found["predictions"][0]["value"] == pytest.approx(10)
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_bayes(capsys):
    arguments = ["bayes", "--example", "cosmesis", *VAGUE, "--method", "quadrature", "--loss", "linex(-0.6)"]
    assert main([*arguments, "--json", "--survival", "0"]) == 0
    out, err = capsys.readouterr()
    found, exact = json.loads(out), reference("bayes")[0]["exact"]
    linex = found["estimates"]["linex(-0.6)"]
    assert linex["value"]["shape"] == pytest.approx(exact["shape"]["linex(-0.6)"], rel=1e-4)
    assert linex["status"] == {"shape": "ok", "scale": "tail_ruled"} and "not to be trusted" in err
    np.testing.assert_allclose(found["interval"]["ends"]["scale"], exact["scale"]["hpd95"], rtol=0.01)
    assert [row["value"] for row in found["predictions"]] == pytest.approx([1, 1])
    assert main(arguments) == 0
    assert "Not to be trusted (tail_ruled)" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "content", "status", "message"),
    [
        (["fit"], "lower,upper\n1,2\n5,3\n", 2, "d.csv, line 3"),
        (["fit"], "time,event\n1,0\n2,0\n", 1, "still running"),
        (["fit", "--family", "wiebull"], "time,event\n1,1\n", 2, "Did you mean 'weibull'"),
        (["fit", "--plot-kind", "hazard"], "time,event\n1,1\n", 2, "needs --plot"),
        (["bayes", "--prior", "gamma(1,1)"], "time,event\n1,1\n", 2, "NAME=PRIOR"),
        (["bayes", "--method", "lindley", "--interval", "hpd"], "time,event\n1,1\n", 2, "needs --method importance"),
    ],
)
def test_errors_give_the_cause_and_a_status(tmp_path, capsys, arguments, content, status, message):
    (tmp_path / "d.csv").write_text(content)
    assert main([*arguments, str(tmp_path / "d.csv")]) == status
    assert message in capsys.readouterr().err


@pytest.mark.core
def test_help_does_not_import_jax():
    done = subprocess.run([sys.executable, "-X", "importtime", "-m", "jaxcensor", "--help"], capture_output=True)
    modules = {line.rpartition(b"|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0 and b"argparse" in modules and not {b"jax", b"numpy"} & modules


def test_the_copied_names_are_the_packages():
    assert reading.EXAMPLES == datasets.NAMES


def test_goodness_predictions_and_latex(tmp_path, capsys):
    (tmp_path / "test.csv").write_text("time,removals\n0.1,0\n0.3,0\n0.4,0\n0.8,0\n1.1,0\n1.5,14\n")
    command = [
        "fit",
        str(tmp_path / "test.csv"),
        "--family",
        "exponential",
        "--design",
        "type_2:failures=6",
        "--goodness",
    ]
    command += ["--predict-lifetime", "1.5", "--predict-failures", "3", "--latex", str(tmp_path / "fit.tex")]
    assert main([*command, "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    lifetime, failures = report["prediction_intervals"]
    assert lifetime["high"] == pytest.approx(1.5 + 4.2 * 5.096, rel=0.08) and failures["high"] <= 14
    assert 0.05 < report["goodness"]["ad"]["p_value"] <= 1 and "scale & 4.2 &" in (tmp_path / "fit.tex").read_text()
    assert main(command) == 0 and "Anderson-Darling" in capsys.readouterr().out
