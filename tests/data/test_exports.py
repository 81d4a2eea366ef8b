"""Other programs' layouts, columns that are judged by their content, and advice that is tested by following it."""

import ast
import io
import json
import re
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxcensor as jc
from jaxcensor.data.reader import table

INF = np.inf
EXPORTS = Path(__file__).parent / "exports"
EXPECTED = json.loads((EXPORTS / "expected.json").read_text())
# Of the files that may be refused: the words that begin the advice to follow, and what it must give.
FOLLOWED = {
    "missed_status.csv": ("'2' means failed", {"exact": 3, "right": 2}),
    "missed_status_2.csv": ("'d' means failed", {"exact": 2, "right": 2}),
    "missed_count.csv": ("each row stands for", {"exact": 5, "right": 45}),
    "entry_with_duration.csv": ("late entry", {"exact": 2, "right": 2, "sum_lower": 108}),
    "reversed_advice.csv": ("still running", {"exact": 2, "right": 3, "sum_lower": 152}),
}


def read(text, **options):
    return jc.read(io.StringIO(text.replace(" / ", "\n")), **options)


def units(sample):
    """A sorted (lower, upper) for each unit, with its entry if that is late."""
    rows = zip(sample.lower, sample.upper, sample.entry, sample.count, strict=True)
    return sorted((a, b, entry)[: 2 + int(entry > 0)] for a, b, entry, count in rows for _ in range(int(count)))


def advised(error, words):
    """The keywords in the one sentence of a message that has these words."""
    (sentence,) = [x for x in re.split(r"(?<=\))\. |\. (?=If|For|Or)", str(error.value)) if words in x]
    options = {}
    for keyword, value in re.findall(r"(\w+)=('[^']*'|-?\d+) \(--", sentence):
        options.setdefault(keyword, []).append(ast.literal_eval(value))
    return {key: values if len(values) > 1 else values[0] for key, values in options.items()}


@pytest.mark.parametrize("name", EXPECTED)
def test_exports(name):
    options, expected = EXPECTED[name]["options"], EXPECTED[name]["expected"]
    if name in FOLLOWED:
        with pytest.raises(jc.DataError) as error:
            jc.read(EXPORTS / name, **options)
        options, expected = advised(error, FOLLOWED[name][0]), FOLLOWED[name][1]
    elif name == "missed_entry.csv":
        expected = {"exact": 2, "right": 2, "sum_entry": 41}
    for given_options in (options, *[{}] * (name not in FOLLOWED)):
        sample = jc.read(EXPORTS / name, **given_options)
        found = sample.kinds() | {"sum_lower": sample.lower.sum(), "sum_entry": sample.entry.sum()}
        assert {key: found[key] for key in expected} == expected


FOUR = [(0, 2), (3, 3), (4, 6), (5, INF)]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("lower,upper,status / ,2,Left / 3,3,Exact / 4,6,Interval / 5,5,Right", FOUR),
        ("lower,upper,Censoring / 2,2,left-censored / 3,,exact / 4,6,interval-censored / 5,,right-censored", FOUR),
        ("lower,upper,cens / 0,2,L / 3,3,F / 4,6,I / 5,5,R", FOUR),
        ("time,time2,event / 2,NA,2 / 3,NA,1 / 4,6,3 / 5,NA,0", FOUR),
        ("time1,time2,status / 2,1,2 / 3,1,1 / 4,6,3 / 5,1,0", FOUR),
        ("time,time2 / NA,2 / 3,3 / 4,6 / 5,Inf", FOUR),
        ("Start,End / *,2 / 3,3 / 4,6 / 5,*", FOUR),
        ("Miles Left;Miles Right;State / 0;2;Fail / 3;3;Fail / 4;6;Fail / 5;5;Suspend", FOUR),
        ("Hours Lower  Hours Upper  Lot /              2            a / 3            3            b / "
         "4            6            c / 5                         d", FOUR),
        ("time\t\tstatus / 2\t\tLeft censored / 3\tFailed / 5\t\t\tRight censored", [(0, 2), (3, 3), (5, INF)]),
        ("time   status / 2\tLeft / 3   Failed / 5 \t Right", [(0, 2), (3, 3), (5, INF)]),
        ("\tlower\tupper / 0\t\t2 / 1\t5\t", [(0, 2), (5, INF)]),
        ("studytime,died,_st,_d,_t,_t0 / 36,1,1,1,3,1 / 60,0,1,0,5,0", [(3, 3, 1), (5, INF)]),
        ("USUBJID,PARAMCD,AVAL,CNSR / a,OS,3,0 / b,OS,5,3", [(3, 3), (5, INF)]),
        ("time,removals,count / 3,2,1 / 5,0,2", [(3, 3), (3, INF), (3, INF), (5, 5), (5, 5)]),
        ("lower,upper,count,removals / 0,2,1,1 / 2,4,0,1", [(0, 2), (2, INF), (4, INF)]),
        ("time,death,time2,death2 / 3,1,2,0 / 5,0,5,0", [(3, 3), (5, INF)]),
        ("time,status,age,weight / 3,1,60,82 / 5,0,55,71", [(3, 3), (5, INF)]),
        ("time,status,time2,status2 / 3,1,9,0 / 5,0,7,1", [(3, 3), (5, INF)]),
    ],
)  # fmt: skip
def test_layouts_that_need_no_options(text, expected):
    assert units(read(text)) == expected


TWO = [(3, 3), (4, 4), (5, INF)]
LATE = [(3, 3, 1), (5, INF, 2)]
TABLE = [(3, 3), (3, 3), (3, INF), (5, 5), (5, INF), (5, INF)]


@pytest.mark.parametrize(
    ("text", "words", "expected"),
    [
        ("time,alive / 3,0 / 4,0 / 5,1", "still running", TWO),
        ("time,not_failed / 3,no / 4,no / 5,yes", "still running", TWO),
        ("time,event_free / 3,0 / 4,0 / 5,1", "still running", TWO),
        ("time,x / 3,T / 4,T / 5,F", "means failed", TWO),
        ("time,x / 3,0 / 4,0 / 5,1", "still running", TWO),
        ("time,Zustand / 3,defekt / 4,defekt / 5,heil", "'defekt' means failed", TWO),
        ("time,status / 3,1 / 4,1 / 5,2", "'1' means failed", TWO),
        ("time,cens / 3,1 / 4,1 / 5,2", "'1' means failed", TWO),
        ("time,status / 3,dead / 4,dead / 5,left", "'dead' means failed", TWO),
        ("time,how / 3,Failed / 4,Failed / 5,Right", "which units failed", TWO),
        ("lower,upper,type / 3,3,F / 4,4,F / 5,5,S", "which units failed", TWO),
        ("lower,upper,type / 1,3,F / 4,4,F / 5,5,S", "which units failed", [(1, 3), (4, 4), (5, INF)]),
        ("lower,upper,status / 1,3,bad / 5,5,good", "still running", [(1, 3), (5, INF)]),
        ("time,time2,event / 1,3,1 / 2,5,0", "entering", LATE),
        ("t0,time,status / 1,3,1 / 2,5,0", "came under observation", LATE),
        ("start,stop,time,status / 1,3,2,1 / 2,5,3,0", "late entry", LATE),
        ("entry,exit,time,status / 1,3,2,1 / 2,5,3,0", "since entry", [(2, 2), (3, INF)]),
        ("age at entry,time,status / 61,3,1 / 70,5,0", "runs from entry", [(3, 3), (5, INF)]),
        ("time,until / 1,3 / 4,6 / 5,", "between the two", [(1, 3), (4, 6), (5, INF)]),
        ("time,R / 3,2 / 5,0", "withdrawn", [(3, 3), (3, INF), (3, INF), (5, 5)]),
        ("time,k / 3,2 / 4,0 / 5,0", "withdrawn", [(3, 3), (3, INF), (3, INF), (4, 4), (5, 5)]),
        ("time,failures,suspensions / 3,2,1 / 5,1,2", "withdrawn", TABLE),
        ("time,failed,censored / 3,2,1 / 5,1,2", "withdrawn", TABLE),
        ("time,n.risk,n.event,n.censor / 3,6,2,1 / 5,3,1,2", "withdrawn", TABLE),
        ("time,status,k / 3,1,1 / 4,1,2 / 5,0,6", "each row stands", [(3, 3), (4, 4), (4, 4), *[(5, INF)] * 6]),
        ("from,to,k / 0,3,1 / 3,4,2 / 4,,1", "each row stands", [(0, 3), (3, 4), (3, 4), (4, INF)]),
    ],
)
def test_following_the_advice_gives_the_right_sample(text, words, expected):
    with pytest.raises(jc.DataError) as error:
        read(text)
    assert units(read(text, **advised(error, words))) == expected


@pytest.mark.parametrize(
    ("text", "never"),
    [
        ("time,is_alive / 3,no / 5,yes", "event="),
        ("time,has_failed / 3,no / 5,yes", "censored="),
        ("hours,inspected,failed / 400,39,0 / 1000,53,4 / 1400,33,2", "count=|event_value"),
        ("hours,tested,failures / 400,39,0 / 1000,53,4", "count="),
        ("time,status / 3,Interval / 5,Right", "event_value|ignore"),
        ("start,stop,event / 0,3,1 / 2,5,0", "lower=|start_date="),
        ("time1,time2,status / 0,3,1 / 2,5,0 / 6,6,1", "ignore="),
        ("time,fail,status / 3,1,1 / 4,2,1 / 5,3,0", "event='fail'"),
        ("PARAMCD,AVAL,CNSR / OS,9,0 / PFS,3,0", "event="),
    ],
)
def test_an_option_that_would_give_a_wrong_sample_is_not_advised(text, never):
    with pytest.raises(jc.DataError) as error:
        read(text)
    assert not re.search(never, str(error.value))


def test_naming_the_failures_leaves_the_other_kinds_as_they_are():
    assert units(read("time,status / 2,Left / 3,Broke / 5,Right", event_value="Broke")) == [(0, 2), (3, 3), (5, INF)]
    assert units(read("AVAL,CNSR / 3,0 / 5,2", censored="CNSR", event_value=0)) == [(3, 3), (5, INF)]


def trial(seed, n=60):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"time": (10 + 400 * rng.weibull(1.3, n)).round(1), "status": rng.integers(2, size=n)})
    return rng, frame


@given(st.integers(0, 10**6), st.booleans())
def test_a_file_with_ordinary_covariates_needs_no_options(seed, complete):
    rng, frame = trial(seed)
    frame = frame.assign(
        id=np.arange(60), age=rng.integers(30, 80, 60), sex=rng.choice(["M", "F"], 60), arm=rng.integers(1, 3, 60),
        x1=rng.normal(size=60), marker=rng.lognormal(size=60), nodes=rng.poisson(4, 60),
        oven=rng.choice([150, 170], 60),
    )  # fmt: skip
    sample = jc.read(frame.drop(columns="status") if complete else frame)
    assert sample.covariates.shape == (60, 8) and not sample.weighted and not sample.truncated


@given(st.integers(0, 10**6), st.sampled_from([(1, 2), (0, 1), (2, 0), ("D", "A"), ("kaputt", "gut"), ("x", "")]))
def test_a_status_under_any_name_is_never_passed_over(seed, codes):
    frame = trial(seed, 1500)[1].sort_values("status")
    frame = frame.assign(status=np.where(np.arange(1500) < 1400, *codes)).rename(columns={"status": "v7"})
    with pytest.raises(jc.DataError, match="'v7' is ambiguous: it looks like the status"):
        read(frame.to_csv(index=False))


@given(st.integers(0, 10**6))
def test_entry_times_under_any_name_are_refused_and_a_duration_in_any_unit(seed):
    rng, frame = trial(seed)
    late = (frame.time * rng.uniform(0, 0.95, 60)).round(1)
    with pytest.raises(jc.DataError) as error:
        jc.read(frame.assign(v7=late))
    np.testing.assert_array_equal(jc.read(frame.assign(v7=late), **advised(error, "came under")).entry, late)
    ages = rng.uniform(1, 9, 60)
    with pytest.raises(jc.DataError, match="'time' equals 'v8' minus 'entry'"):
        jc.read(frame.assign(entry=ages.round(2), v8=(ages + frame.time / 365.25).round(2)))


def test_a_column_that_merely_could_have_a_role_is_noted():
    assert "could be a count of units: 'k'" in read("time,status,k / 9,1,3 / 5,0,2 / 7,1,4").source


def test_removed_units_keep_their_rows_covariates_and_line():
    assert read("time,removals,lot / 3,2,a / 5,0,b").covariates["lot"].tolist() == ["a", "a", "b"]
    with pytest.raises(jc.DataError, match="line 3: 'removals' is '-1'"):
        read("time,removals / 3,2 / 5,-1")
    with pytest.raises(jc.DataError, match="line 3: count"):
        read("time,removals,count / 3,2,1 / 5,0,-1")


def test_aligned_cells_that_cannot_be_placed_are_refused():
    with pytest.raises(jc.DataError, match="line 3: 2 cells, but the header has 3"):
        read("lower\t\tupper\tlot / 1\t2\t\ta / 3\tb")


@pytest.mark.parametrize("limit", ["MAX_ROWS", "MAX_CELLS"])
def test_one_row_too_many_is_refused_before_any_is_read(limit, monkeypatch):
    monkeypatch.setattr(table, limit, 2_000_000)
    text, start = "time\n" + "3\n" * 2_000_001, time.process_time()
    with pytest.raises(jc.DataError, match="limit of 2,000,000"):
        jc.read(io.StringIO(text))
    assert time.process_time() - start < 0.5
