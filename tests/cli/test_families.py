"""`jaxcensor families`, `jaxcensor compare` and what a formula on the command line may hold."""

import json

import pytest

from jaxcensor.cli import main
from jaxcensor.families import CATALOGUE
from jaxcensor.lifetime.formulas.plain import checked_formula
from tests.support import reference

MODULE = """
import jaxcensor as jc

@jc.family(rate=jc.positive)
def mine(t, rate):
    return {}
"""


@pytest.fixture
def module(tmp_path):
    def write(body):
        (tmp_path / "own.py").write_text(MODULE.format(body))
        return str(tmp_path / "own.py")

    return write


def test_the_catalogue_is_listed_with_formulas(capsys):
    assert main(["families"]) == 0
    lines = {line.split()[0]: line for line in capsys.readouterr().out.splitlines() if line}
    assert set(CATALOGUE) <= set(lines)
    assert "S(t) = (1 + t/scale)^-shape" in lines["lomax"]
    assert main(["families", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["gompertz"]["parameters"] == {"shape": "real", "rate": "positive"}


def test_a_module_is_checked(module, capsys):
    assert main(["families", "--module", module("-rate * t")]) == 0
    assert "mine(rate): no problem" in capsys.readouterr().out
    assert main(["families", "--module", module("-rate * t - 1"), "--json"]) == 1
    assert "S(0) is not 1" in json.loads(capsys.readouterr().out)["mine"]["problems"][0]


def test_compare_with_a_family_of_ones_own(module, capsys):
    arguments = ["--example", "cosmesis", "--module", module("-rate * t"), "--families", "mine,lomax,weibull"]
    assert main(["compare", *arguments, "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    best, mine, lomax = printed["families"]
    assert printed["best"] == best["family"] == "weibull"
    assert mine["loglik"] == pytest.approx(reference("mle")["cosmesis"]["exponential"]["loglik"])
    assert (lomax["status"], lomax["aic"]) == ("boundary", None)


@pytest.mark.parametrize(
    "formula",
    [
        "age * C(type) + I(age**2) + {1000 / (temp + 273.15)} - 1",
        "C(g, contr.treatment(base='b')) + C(h, contr.sum) + np.log(`a b`):bs(x, df=4) + Q('c d') + I(x > -2)",
    ],
)
def test_ordinary_formulas_are_allowed(formula):
    assert checked_formula(formula, "--formula") == formula


@pytest.mark.parametrize("command", ["fit", "compare"])
@pytest.mark.parametrize(
    "formula",
    ["print(x)", "np.load('a')", "I(x.abs())", "I(x.real)", "I(x[0])", "I([v for v in x])", "C(x, lambda: 0)",
     "poly(x, degree=len(x))", "x:log(sum(x))", "C(x, input)"],
)  # fmt: skip
def test_other_python_is_refused(command, formula, tmp_path, capsys):
    (tmp_path / "a.csv").write_text("lower,upper,x\n1,2,1\n2,5,3\n")
    assert main([command, str(tmp_path / "a.csv"), "--formula", formula]) == 2
    printed = capsys.readouterr()
    assert "may not contain" in printed.err or "Unknown column 'input'" in printed.err
    assert not printed.out
