import csv
import io
import re
import shutil
import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxcensor as jc
from jaxcensor.estimators.outcomes import Outcome
from jaxcensor.report import markup, panels
from jaxcensor.study.measures import pairs, reduction, totals
from jaxcensor.study.result import StudyResult
from jaxcensor.study.store.chunk import Chunk, Span
from jaxcensor.study.store.memory import Memory
from jaxcensor.study.store.outline import Outline

SIZE, LONG = 400, f"Progressive(removals=[10{', 0' * 19}])"
NOISE = np.random.default_rng(0).normal(size=(2, SIZE))


def result(values, title="", estimand="alpha"):
    """Of a study with two cells, in which each estimator gives these values for a truth of 0."""
    outputs, store = [(name, estimand) for name in values], Memory()
    value = np.array(list(values.values()))
    outcome = Outcome(value, 0 * value + 1, 0 * value + NOISE[0] - 2, 0 * value + NOISE[0] + 2, 5 * np.isnan(value))
    for cell in (0, 1):
        for part in (slice(0, 150), slice(150, SIZE)):
            some = Outcome(*(x[:, part] for x in outcome))
            ones = np.ones(some.value.shape[1])
            block = reduction.reduce(
                some, np.zeros(len(value)), np.array([ones / 3] * 2), ones > 0, pairs.rivals(outputs)
            )
            store.put(Span(cell, part.start, part.stop), Chunk(totals.collect([block]), None))
    cells = [
        {"truth": {"alpha": 0.0}, "design": x, "n": 30, "drawn_as": x, "true": {estimand: 0.0}} for x in (LONG, "B")
    ]
    definition = {"seed": 0, "level": 0.95, "estimators": [{"name": name, "family": "f"} for name in values]}
    return StudyResult(Outline("f", cells, outputs, 0.95, SIZE, title=title, definition=definition), store, False, None)


LOST = np.where(np.arange(SIZE) < 7, np.nan, 1)
RIVALS = {"plain": NOISE[0], "shrunk": 0.97 * NOISE[0], "lossy": LOST * (NOISE[0] + 0.5 * NOISE[1])}


def test_paired_differences_are_numpys():
    found = result(RIVALS).comparisons().query("cell == 0").set_index(["estimator", "against"])
    for (one, other), row in found.iterrows():
        both = ~np.isnan(RIVALS[one] + RIVALS[other])
        a, b = RIVALS[one][both] ** 2, RIVALS[other][both] ** 2
        ratio = b.mean() / a.mean()
        errors = [x.std(ddof=1) / np.sqrt(len(x)) for x in (a - b, (b - ratio * a) / a.mean())]
        expected = [len(a), (a - b).mean(), errors[0], ratio, errors[1]]
        assert row["pairs":"relative_efficiency_mcse"].tolist() == pytest.approx(expected, rel=1e-8, abs=1e-12)
    bias = result(RIVALS).comparisons("bias").iloc[0]
    assert bias.difference_mcse == pytest.approx(0.03 * NOISE[0].std(ddof=1) / 20)


def test_the_best_is_marked_only_where_the_difference_is_real():
    """The first two differ by far less than their own errors, but on every sample."""
    ranks = result(RIVALS).ranks().query("cell == 0")
    assert (ranks["rank"].tolist(), ranks.best.tolist()) == ([2, 1, 3], [False, True, False])
    assert (
        not result({"a": NOISE[0], "b": NOISE[1] * 0.99 * np.sqrt(np.mean(NOISE[0] ** 2) / np.mean(NOISE[1] ** 2))})
        .ranks()
        .best.any()
    )
    same = result({"a": NOISE[0], "b": NOISE[0] * (1 + 1e-9)}).ranks()
    assert not same.best.any() and (same["rank"] == 1).all()


@pytest.mark.core
def test_a_journals_layout():
    text = result(RIVALS).tables(greek=True)
    lines = [line.split() for line in text.splitlines()]
    assert (lines[0][-1], lines[1]) == ("α", ["plain", "shrunk", "lossy"])
    assert lines[3] == ["design", "n", *["bias", "MSE", "cover"], *["bias", "MSE"], *["bias", "MSE", "cover"]]
    assert lines[4][:2] == ["D1", "30"] and lines[4][6].endswith("+") and lines[4][7].endswith("*")
    assert "D1: Progressive(removals=[10, 0×19])" in text and "shrunk are those of plain" in text
    assert ["D1", "30", "0.3333"] in lines and ["failed:", "boundary", "D1", "30", "7"] in lines


def test_many_estimators_continue_in_another_table():
    names = [f"estimator_{i:02}" for i in range(20)]
    text = result(dict.fromkeys(names, NOISE[0])).tables("text", ["bias"])
    assert re.findall(r"estimator_\d+", text.partition("Mean squared")[0]) == names
    assert max(map(len, text.splitlines())) <= 120


@pytest.mark.parametrize(
    ("value", "mcse", "shown"),
    [
        (0.123456, 0.00123, ("0.1235", "(0.0012)")),
        (1234.5, 230, ("1234", "(230)")),
        (1.234e-12, 2e-14, ("1.234e-12", "(2.0e-14)")),
        (1 / 3, 3e-18, ("0.3333", "")),
        (np.inf, np.nan, ("inf", "")),
        (np.nan, np.nan, ("-", "")),
    ],
)
def test_a_figure_has_the_digits_that_its_error_supports(value, mcse, shown):
    assert panels.with_error(value, mcse) == shown


ODD = {"=1+1": -abs(NOISE[0]), "a|b <i>_c_ \\input{x} 5%\n$": NOISE[1]}


@pytest.mark.core
def test_users_text_stays_text():
    found = result(ODD, "<script>", "<u>")
    assert r"a\|b \<i\>\_c\_ \\input{x} 5% \$" in found.tables("markdown")
    for page in (found.tables("markdown"), found.report()):
        assert not re.search(r"(?<!\\)<(script|i|u)>", page)
    assert r"\textbackslash{}input\{x\}" in found.tables("latex") and "$-$0." in found.tables("latex")
    assert next(csv.DictReader(io.StringIO(found.tables("csv"))))["estimator"] == "'=1+1"


def test_the_report_needs_no_other_file():
    page = result(RIVALS).report()
    assert re.findall("<h2>(.*?)</h2>", page) == ["Definition", "Tables", "Plots", "Failures", "Versions"]
    assert set(re.findall(r'(?:src|href)="(\w+)', page)) == {"data"}


def test_latex_compiles_and_stays_on_the_page(tmp_path):
    sample = jc.datasets.leukaemia()
    wide = result(ODD | {f"a Wide name of many words, number {i}": NOISE[0] * 10.0 ** (3 * i - 9) for i in range(7)})
    parts = [
        wide.tables("latex", ["bias", "mse", "mae", "coverage", "length", "rank", "relative_efficiency"], True),
        jc.fit(sample).to_latex(greek={"shape": "beta"}),
        jc.compare(sample, ["weibull", "exponential"]).to_latex(),
    ]
    assert "$\\beta$ & 0.8346" in parts[1] and "HQIC" in parts[2]
    assert shutil.which("pdflatex"), "This test needs pdflatex, which .ci/latex installs."
    head = r"\documentclass{article}\usepackage{booktabs,longtable}\begin{document}"
    (tmp_path / "paper.tex").write_text("\n".join([head, *parts, r"\end{document}"]), "utf-8")
    done = subprocess.run(["pdflatex", "-halt-on-error", "paper.tex"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0 and "Overfull" not in done.stdout, done.stdout


@given(st.text("ab_*\\|&%{}[]$#^~<>\n "))
def test_no_text_changes_the_shape_of_a_table(text):
    table = markup.PrintedTable("caption", [text, "x"], [[text, "1"]], 1)
    rows = re.sub(r"\\.", "", markup.markdown("", [], [table])).splitlines()[2:]
    assert [row.count("|") for row in rows] == [3, 3, 3]
    bare = re.sub(r"\\text\w+\{\}|\\[&%$#_{}]|\{[][*]\}", "", markup.escape_latex(text))
    assert set(bare) <= set("ab ")
