import csv
import io
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxcensor.report import markup, tables


def summary(names=("mle", "em")):
    rows = [
        {"cell": cell, "true_shape": 1.5, "design": "D", "drawn_as": "D", "n": n, "estimator": name}
        | {"estimand": "shape", "bias": -(i + 1) / n, "bias_mcse": 0.0123, "coverage": np.nan, "coverage_mcse": np.nan}
        | {"censored": 0.2, "censored_mcse": 0.01, "right_censored": 0.0, "right_censored_mcse": 0.0}
        | {"replications": 1000, "used": 1000 - lost, "failed": lost, "doubtful": 0, "failed_boundary": lost}
        | {"with_interval": 0, "with_stderr": 0}
        for cell, n in enumerate([20, 50])
        for i, name in enumerate(names)
        for lost in [7 * (n == 20 and i == 1)]
    ]
    return pd.DataFrame(rows)


def test_estimators_are_columns_and_failures_are_marked_and_listed():
    lines = [line.split() for line in tables.render(summary(), "text", ["bias", "coverage"]).splitlines()]
    assert lines[:4] == [
        ["Bias:", "shape"],
        ["n", "mle", "em"],
        ["20", "-0.050", "(0.012)", "-0.100", "(0.012)*"],
        ["50", "-0.020", "(0.012)", "-0.040", "(0.012)"],
    ]
    assert ["20", "failed:", "boundary", "em", "shape", "7"] in lines
    assert not any("Coverage" in line for line in lines)


def test_many_estimators_continue_in_another_table():
    names = [f"estimator_{i:02}" for i in range(20)]
    text = tables.render(summary(names), "text", ["bias"]).partition("Share")[0]
    assert re.findall(r"estimator_\d+", text) == names
    assert max(map(len, text.splitlines())) <= 120


@pytest.mark.parametrize(
    ("value", "mcse", "shown"),
    [
        (0.123456, 0.00123, "0.1235 (0.0012)"),
        (1234.5, 230, "1234 (230)"),
        (1.234e-12, 2e-14, "1.234e-12 (2.0e-14)"),
        (1.0, 0.0, "1 (0)"),
        (np.inf, np.nan, "inf"),
        (np.nan, np.nan, "-"),
    ],
)
def test_a_figure_has_the_digits_that_its_error_supports(value, mcse, shown):
    assert tables.with_error(value, mcse) == shown


def test_users_text_stays_text():
    frame = summary(["=1+1", "a|b <i>_c_ \\input{x} 5%\n$"])
    page = tables.render(frame, "markdown", ["bias"], title="<script>")
    assert r"a\|b \<i\>\_c\_ \\input{x} 5% \$" in page
    assert "<script>" not in page
    page = tables.render(frame, "latex", ["bias"])
    assert r"\_c\_ \textbackslash{}input\{x\} 5\% \$" in page
    assert "$-$0.050 (0.012)" in page
    first = next(csv.DictReader(io.StringIO(tables.render(frame, "csv"))))
    assert (first["estimator"], first["bias"]) == ("'=1+1", "-0.05")


@given(st.text("ab_*\\|&%{}[]$#^~<>\n "))
def test_no_text_changes_the_shape_of_a_table(text):
    table = markup.Table("caption", [text, "x"], [[text, "1"]], 1)
    rows = re.sub(r"\\.", "", markup.markdown("", [], [table])).splitlines()[2:]
    assert [row.count("|") for row in rows] == [3, 3, 3]
    bare = re.sub(r"\\text\w+\{\}|\\[&%$#_{}]|\{[][*]\}", "", markup.escape_latex(text))
    assert set(bare) <= set("ab ")
