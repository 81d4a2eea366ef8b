"""Which column is the time, the status or the cause, where names alone do not tell. From files, frames and commands."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxcensor as jc
from jaxcensor.cli import main
from tests.data.test_exports import FOUR, INF, LATE, TWO, advised, read, units

REPORTED = Path(__file__).parent / "reported"


@pytest.fixture(params=["file", "frame"])
def reported(request):
    def opened(name, **options):
        path = REPORTED / f"{name}.csv"
        return jc.read(path if request.param == "file" else pd.read_csv(path, keep_default_na=False), **options)

    return opened


def kinds(sample):
    return tuple(sample.kinds().values())


@pytest.mark.parametrize(
    ("name", "words", "expected", "total"),
    [
        ("two_times", "last seen working", (10, 0, 4, 0), 4737.6),
        ("cause_advice", "causes of failure", (5, 0, 3, 0), 134),
        ("status_candidate", "'1' means failed", (10, 0, 6, 0), 133.2),
    ],
)
def test_the_first_advice_gives_the_right_sample(reported, name, words, expected, total):
    with pytest.raises(jc.DataError) as error:
        reported(name)
    sample = reported(name, **advised(error, words))
    assert kinds(sample) == expected and sample.lower.sum() == pytest.approx(total)


def test_reported_files_that_need_no_options(reported):
    assert units(reported("surv_in_a_frame")) == [(0, 2), (2.5, 2.5), (3, INF), (4, 6), (5, 9)]
    assert units(reported("surv_without_intervals")) == [(0, 2), (0, 5), (3.5, 3.5), (4, INF), (6, 6), (9, INF)]
    assert reported("cause_na").causes == ("bearing", "seal")
    assert reported("cause_na").cause.tolist() == [2, 0, 1, 2, 0, 1]


def test_the_command_refuses_and_reads_alike(capsys):
    assert main(["fit", path := str(REPORTED / "two_times.csv")]) != 0
    assert "--time 'Time in service (days)'" in capsys.readouterr().err
    assert main(["fit", path, "--time", "Time in service (days)", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["params"] == pytest.approx({"shape": 1.43648366, "scale": 458.956101})


def simulated(seed):
    rng = np.random.default_rng(seed)
    life, limit = (10 + 400 * rng.weibull(1.3, 60)).round(1), rng.uniform(200, 700, 60).round()
    return life, limit, pd.DataFrame({"time": life, "failed": life <= limit, "age": rng.integers(30, 80, 60)})


@given(st.integers(0, 10**6), st.sampled_from([1, 24, 1 / 7]), st.sampled_from([None, 0, 9999, np.nan]))
def test_a_time_that_nobody_saw_is_refused_under_any_name_and_unit(seed, unit, filler):
    life, limit, frame = simulated(seed)
    seen = (np.minimum(life, limit) * (1 if filler != filler else unit)).round(2)
    frame = frame.assign(v7=seen, time=life if filler is None else np.where(frame.failed, life, filler))
    with pytest.raises(jc.DataError) as error:
        jc.read(frame)
    np.testing.assert_array_equal(jc.read(frame, **advised(error, "last seen working")).lower, seen)


def test_a_time_to_an_earlier_event_is_a_covariate():
    assert read("time,status,relapse time / 3,1,3 / 4,1,4 / 5,0,5 / 9,0,2 / 8,0,8").n == 5


def test_the_end_of_observation_beside_unseen_times():
    life, limit, frame = simulated(0)
    with pytest.raises(jc.DataError, match="'days watched' is after it for the failures"):
        jc.read(frame.assign(**{"days watched": limit}))
    with pytest.warns(jc.ApproximationWarning, match="may not be the time"):
        jc.read(frame.assign(seen=np.minimum(life, limit)), time="time")
    assert jc.read(frame.assign(time=np.minimum(life, limit), true=life, days_watched=limit)).n == 60


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,status / 3,2 / 4,1 / 5,0", [2, 1, 0]),
        ("time,Failure mode / 3,wear / 4,crack / 5,suspended", [2, 1, 0]),
        ("time,why / 3,wear / 4,crack / 5,censored", [2, 1, 0]),
        ("Laufzeit,cause / 3,2 / 4,1 / 5,0", [2, 1, 0]),
        ("time,cause / " + " / ".join(f"{9 - k},{k}" for k in range(9)), list(range(9))),
    ],
)
def test_a_status_that_holds_causes_is_advised_as_one(text, cause):
    with pytest.raises(jc.DataError) as error:
        read(text)
    sample = read(text, **advised(error, "causes of failure"))
    assert sample.cause.tolist() == cause and np.isinf(sample.upper).tolist() == [not k for k in cause]


@pytest.mark.parametrize(
    "cell", ["#N/A", "#NV", "#N/D", "#VALUE!", "#NAME?", "#DIV/0!", "n.a.", ".", ".b", "--", "NaT"]
)
def test_no_value_is_never_a_cause_or_a_status(cell):
    assert read(f"time,status,mode / 3,1,2 / 4,1,{cell} / 5,0,{cell}").cause.tolist() == [2, 0, 0]
    assert jc.Sample([1, 2, 3], [1, 2, 3], cause=["#1", cell, "seal"]).causes == ("#1", "seal")
    for options in ({"cause": "why"}, {"event": "why", "event_value": "seal"}):
        with pytest.raises(jc.DataError, match="line 3"):
            read(f"time,why / 3,seal / 4,{cell} / 5,0", **options)


@given(st.permutations(["h", "k", "time", "q", "z"]))
def test_the_likeliest_status_is_blamed_and_the_others_are_named(order):
    rng = np.random.default_rng(0)
    values = {"h": ["h1", "h2", "h3"], "k": [1, 2], "q": [0, 1], "z": [0, 1, 2], "time": rng.uniform(1, 90, 31)}
    with pytest.raises(jc.DataError, match=r"the column 'q' is ambiguous.*Or the status could be 'k', '[hz]', '[hz]'"):
        jc.read({name: rng.choice(values[name], 31) for name in order})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (",arm,resp.time1,resp.time2,resp.status / 1,a,2,1,2 / 2,b,3,1,1 / 3,a,4,6,3 / 4,b,5,1,0", FOUR),
        ("time1,time2,status / 3,1,1 / 4,1,1 / 5,1,0", TWO),
        ("time1,time2,status / 3,1,1 / 2,1,2", [(0, 2), (3, 3)]),
        ("time1,time2,status / 0.5,1,0 / 0.25,1,2 / 0,1,0", [(0, 0.25), (0, INF), (0.5, INF)]),
        ("time,time2,event / 2,NA,2 / 3,NA,1 / 5,NA,0", [(0, 2), (3, 3), (5, INF)]),
        ("time,time2,event / 3,NA,1 / 4,6,3", [(3, 3), (4, 6)]),
        ("time1,time2,status / 0,1,2 / 0.5,1,3", [(0, 1), (0.5, 1)]),
        ("y.time,y.status,x / 3,1,0.2 / 4,1,7.5 / 5,0,1.1", TWO),
        ("os_time,os_status,x / 3,1,0.2 / 4,1,7.5 / 5,0,1.1", TWO),
        ("y.start,y.stop,y.status / 1,3,1 / 2,5,0", LATE),
        ("time,status,pfs.time,pfs.status / 3,1,1.5,1 / 4,1,2,1 / 5,0,5,0", TWO),
    ],
)
def test_the_forms_of_surv(text, expected):
    assert units(read(text)) == expected


def test_survs_filler_is_no_time():
    with pytest.raises(jc.DataError, match="line 2: 'time1' is 'NA'"):
        read("time1,time2,status / NA,1,2 / 3,1,1")


def test_of_two_survs_one_is_chosen():
    text = "pfs.time,pfs.status,os.time,os.status / 1.5,1,3,1 / 2,1,4,1 / 5,0,5,0"
    with pytest.raises(jc.DataError, match=r"--time pfs.time.*--time os.time"):
        read(text)
    assert units(read(text, time="os.time")) == TWO


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Laufzeit,status / 3,1 / 4,1 / 5,0", {}),
        ("status,lot,y / F,a,3 / F,b,4 / S,a,5", {}),
        ("Patient No;Dauer;tot / 17;3,0;1 / 4;4,0;1 / 9;5,0;0", {"event": "tot"}),
        ('"",os,dead / 1,3,1 / 2,4,1 / 3,5,0', {}),
        ("N,status / 3,failed / 4,failed / 5,runout", {}),
        ("x,status,qty / 3,1,1 / 4,1,1 / 5,0,1", {}),
        ("x,status,load / 3,1,20 / 4,1,30 / 5,0,20", {"ignore": "load"}),
        ("x,status,seen / 3,1,2024-01-01 / 4,1,2024-02-01 / 5,0,2024-03-01", {}),
    ],
)
def test_the_only_numbers_beside_a_status_are_the_time(text, options):
    sample = read(text, **options)
    assert units(sample) == TWO and "is taken as the time" in sample.describe()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Serial no,status / 1043,1 / 2210,0", "looks like an id"),
        ("k,status / 2,1 / 1,0 / 3,1", "looks like a row number"),
        ("k,status / " + " / ".join(f"{k},{k % 2}" for k in range(501, 521)), "looks like a row number"),
        ("treated,status / 1,1 / 0,0 / 1,0", "looks like a flag"),
        ("x,load,status / 3,20,1 / 5,30,0", "among"),
        ("x,lot / 3,a / 5,b", "among"),
        ("status,count / F,10 / S,25", "among"),
        ("ran,load,status / 3 h,20,1 / 5 h,30,0", "among"),
        ("in,out,load,status / 2024-01-01,2024-02-01,20,1 / 2024-01-01,2024-03-01,30,0", "among"),
    ],
)
def test_numbers_that_may_be_no_time_are_refused(text, words):
    with pytest.raises(jc.DataError, match=f"no column of times.*{words}"):
        jc.read(io.StringIO(text.replace(" / ", "\n")))
