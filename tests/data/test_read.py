"""Layouts, what is refused, and covariates. Formats and ways of saving are in test_formats.py."""

import io
import re

import numpy as np
import pytest

import jaxcensor as jc

pytestmark = pytest.mark.core

INF = np.inf


def read(text, **options):
    return jc.read(io.StringIO(text.replace(" / ", "\n")), **options)


def rows(sample):
    return list(zip(sample.lower, sample.upper, strict=True))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("time,event / 3,1 / 5,0", {}),
        ("Time (h),STATUS / 3,Failed / 5,suspended.", {}),
        ("Hours,F/S / 3,F / 5,S", {}),
        ("timeDays,dead / 3,T / 5,F", {}),
        ("Cycles to failure,failed / 3,yes / 5,No", {}),
        ("id,age,futime,fustat / 1,70,3,1.0 / 2,60,5,0.0", {}),
        ("time,censored / 3,failed / 5,censored", {}),
        ("time,censored / 3,0 / 5,1", {"censored": "Censored"}),
        ("time,censored / 3,1 / 5,0", {"event": "censored"}),
        ("time,event,censored / 3,1,0 / 5,0,1", {}),
        ("time,status / 3,2 / 5,1", {"event_value": 2}),
        ("time,mode / 3,wear / 5,none", {"event": "mode", "event_value": ["Wear"]}),
        ("a,b / 3,1 / 5,0", {"time": "a", "event": "b"}),
        ("3,1 / 5,0", {"header": 0, "time": 1, "event": 2}),
        ("L,R / 3,3 / 5,", {}),
        ("left,right,status / 3,3,1 / 5,NA,0", {}),
        ("lower,upper,event / 3,3,1 / 5,5,0", {}),
        ("Lower bound,Upper bound / 3,3 / 5,∞", {}),
        ("time / 3 / 5*", {}),
        ("Remission weeks / 3 / 5+", {}),
        ("3 / >5", {}),
        ("time,event / 3,1 / 5+,0", {}),
        ("time,event / hours,- / 3,1 / 5,0", {}),
        ("# time event / 3   1 /   5 0", {}),
        ("| time | event | / |---|---| / | 3 | 1 | / | 5 | 0 |", {}),
        ('"time" "event" / "1" 3 1 / "2" 5 0', {}),
        ("time,event,notes / 3,1 / 5,0,total", {}),
        ("T,E / 3,1 / 5,0", {}),
        ("time,event,state,Unit number / 3,1,NY,104 / 5,0,CA,230", {}),
        ("start,end,failed / 2024-02-27,2024-03-01,1 / 2023-12-30,2024-01-04,0", {}),
        ("start,end,failed / 27/02/2024,01/03/2024,1 / 30 Dec 2023,4-Jan-2024,0", {}),
        ("start,end,failed / 1/2/24,1/5/24,1 / 2/1/24,2/6/24,0", {"date_order": "mdy"}),
        ("start_date,end_date,failed / 45000,45003,1 / 20240101,20240106,0", {}),
        (
            "start,end,failed / 2024-01-01T02:00+02:00,2024-01-04T00:00Z,1 / 2024-01-01 00:00Z,2024-01-06 00:00Z,0",
            {},
        ),
        ("start,lower,upper / 2024-01-01,2024-01-04,2024-01-04 / 2024-01-01,2024-01-06,", {}),
    ],
)
def test_one_failure_at_3_and_one_survivor_at_5(text, options):
    assert rows(read(text, **options)) == [(3, 3), (5, INF)]


@pytest.mark.parametrize(
    "text",
    [
        "lower,upper / 8,12.5 / 13,Inf / ,5 / 0,5",
        "lower,upper,status / 8,12.5,3 / 13,,0 / NA,5,2 / -Inf,5,2",
        "(8, 12.5], 13*, <5, (0, 5]",
        "time / (8, 12.5] / (13, ∞) / <5 / (0, 5]",
        'time,arm / "(8,12.5]",a / (13, Inf),a / ≤ 5,b / 5-,b',
        "time;arm / (8; 12,5];a / 13*;a / <5;b / (0, 5,0];b",
    ],
)
def test_intervals(text):
    assert rows(read(text)) == [(8, 12.5), (13, INF), (0, 5), (0, 5)]


@pytest.mark.parametrize(
    "header",
    ["entry,time,event,count", "tstart,tstop,status,Qty", "entry,exit,died,n", "Age at entry,t,event,freq"],
)
def test_counts_and_entry_times(header):
    sample = read(f"{header} / 1,3,1,4 / 0,5,0,9")
    assert (sample.entry.tolist(), sample.count.tolist(), sample.covariates) == ([1, 0], [4, 9], None)


@pytest.mark.parametrize(
    ("cells", "options", "first"),
    [
        ("1,234 / 2", {"decimal": ","}, 1.234),
        ("1,234 / 2", {"decimal": "."}, 1234),
        ("1,234 / 2,5", {}, 1.234),
        ("1,234 / 2.5", {}, 1234),
        ("1.234 / 2,5", {}, 1234),
        ("1.234 / 0.125", {}, 1.234),
        ("1,234,567 / 2", {}, 1234567),
        ("1\u202f234,5 / 2", {}, 1234.5),
        ("1'234 / 2", {}, 1234),
        ("1,5E+03 / 2", {}, 1500),
        ("１２ / 2", {}, 12),
    ],
)
def test_decimal_and_thousands_marks(cells, options, first):
    assert read(f"time;event / {cells.replace(' / ', ';1 / ')};1", **options).lower[0] == first


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,status / 3,1 / 5,2", "line 3: .*event_value=2 (--event-value 2)"),
        ("time,censored / 3,1 / 5,0", "censored='censored' (--censored censored).*(--event censored)"),
        ("time,failed / 3,F / 5,F", "failed or false"),
        ("time,event / 3,1 / 5,", "line 3: 'event' is empty"),
        ('time,event / 7,1 / "1,234",1', "line 3: .*1234 with decimal='.'.*(--decimal ,)"),
        ("time;event / 1.200;1 / 560;0", "line 2: .*ambiguous"),
        ("time\tevent / 1.200\t1 / 560\t0", "line 2: .*ambiguous"),
        ("time;event / 1.5;1 / 2,5;0", "line 3: .*one decimal mark"),
        ("time,event / 1_0,1", "not a number"),
        ("time,event / 10²,1", "not a number"),
        ("time,event / 3,1 / ,0", "line 3: 'time' is empty"),
        ("lower,upper,id / 1,2,a / ,,b", "line 3: .*says nothing"),
        ("time,time2,event / 1,2,3 / Inf,,2", "line 3: .*must be finite"),
        ("lower,upper / 1,2 / 3,#DIV/0!", "line 3: .*not a number"),
        ("lower,upper / 1,2 / 3", "line 3: the line ends before its 'upper'"),
        ("Pumps / lower,upper /  / 1,2 / 31,24", "line 5: lower (31) is above upper (24)"),
        ("time,event,count / 1,1,-1", "line 2: count (-1) is negative"),
        ("time,event / -1,1", "line 2: 'time' is '-1', which is negative"),
        ("start,end / 01/02/2024,03/04/2024", "line 2: .*(--date-order dmy).*(--date-order mdy)"),
        ("start,end / 13/02/2024,03/14/2024", "not a date in the order"),
        ("start,end / 13/02/24,14/03/24", "two-digit year"),
        ("start,end / 2024-01-01,2024-02-01 / 2024-01-01,", "line 3: 'end' is empty"),
        ("start,end / 2024-03-01,2024-02-01", "line 2: .*before the start"),
        ("start,end / 2024-01-01T00:00Z,2024-02-01", "time zone"),
        ("start,stop,event / 0,3,1", "(--lower start).*(--entry start)"),
        ("time,event / 2024-01-01,1", "is a date.*(--start-date)"),
        ("time,duration,event / 1,2,1", "'time', 'duration'.*(--time time)"),
        ("time,lower,upper / 1,1,2", "layout is ambiguous"),
        ("time,upper / 1,2", "no partner"),
        ("age,os,event / 60,2,1", "no column of times.*(--time)"),
        ("time,broke / 3,1 / 5,0", "'broke'.*(--event broke).*(--ignore broke)"),
        ("time,event,n_failed / 3,1,4", "(--count n_failed)"),
        ("time,event,weight / 3,1,0.4", "(--count weight)"),
        ("time,event,entered / 3,1,2", "(--entry entered)"),
        ("n,time,event / 1,3,1 / 2,3,1 / 3,3,1 / 4,3,1", "row number"),
        ("lower,upper,event / 3,3,1 / 5,7,0 / 2,4,1", "line 3: .*contradicts"),
        ("lower,upper,failed / 0,3,5 / 3,6,5 / 6,,12", "(--count failed)"),
        ("time,failed,censored / 3,1,0 / 5,1,4", "line 3: .*If both count units.*(--removals censored)"),
        ("time,event / 3+,1", "line 2: .*contradicts"),
        ("id,time / 1,3 / 2,5 / Total,8", "line 4: .*totals"),
        ("time,id / 3,a / 5,b / 8,Total", "line 4: .*totals"),
        ("time,status,T,N,M / 3,1,1,0,0", "TNM"),
        ("time,result / 3,broken / 5,fine", "(--event result)"),
        ("year,os,event / 2001,3,1", "no column of times"),
        ("time / 12,1 / 30,0", "a time and a status"),
        ("time,event / 3,5,1", "line 2: 3 cells"),
        ('time,event,notes / 3,1,"odd / 5,0,x', "line 2: .*quote"),
        ('time,event,notes / 3,1," / 5,0," / 6,1,', "line 2: .*quote"),
        ("a,b / 3,1 / time,event / 5,0", "line 2: this looks like data"),
        ("3,1 / 5,0", "no column names.*(--header 0)"),
        ("time,event", "no rows"),
        ("", "nothing in it"),
    ],
)
def test_refusals_give_the_place_and_the_way_out(text, message):
    with pytest.raises(jc.DataError, match=".*".join(map(re.escape, message.split(".*")))):
        read(text)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": "tiem"}, "Did you mean 'time'"),
        ({"time": "time", "lower": "event"}, "one layout"),
        ({"time": "time", "count": "time"}, "two options"),
        ({"event_value": 2}, "never has"),
        ({"decimal": ";"}, "must be"),
        ({"separator": "ab"}, "must be"),
        ({"header": 9}, "line 9 is blank"),
        ({"sheet": "A"}, "only for xlsx"),
    ],
)
def test_wrong_options(options, message):
    with pytest.raises(jc.DataError, match=message):
        read("time,event / 3,1 / 5,0", **options)


def test_the_account_tells_what_was_used_and_skipped():
    sample = read("Pump trial / Hours;Status;marital_status / 3,5;1;a /  / 5;0;b")
    assert sample.describe().splitlines() == [
        "open file: time = 'Hours', event = 'Status'; other columns: 'marital_status'",
        "  separated by semicolon",
        "  skipped above the header: line 1",
        "  skipped as blank: line 4",
        "  in 'Hours', 3,5 is read as 3.5",
        "  in 'Status', '1' is failed and '0' is right-censored",
        "  'marital_status' is not used as the status",
        "2 rows: 1 exact, 0 left-censored, 1 right-censored, 0 interval-censored",
    ]


def test_covariates_keep_their_type_and_their_gaps():
    sample = read(
        "time;event;count;dose;arm;stage;notes / 3;1;7;1,5;Zu\u0308rich;1;5 cm, see log / "
        "5;0;8;NA;Zürich;2; / 6;1;9;2;None;3a;",
        ignore="count",
    )
    frame = sample.covariates
    assert not sample.weighted and frame["count"].tolist() == [7, 8, 9]
    np.testing.assert_array_equal(frame["dose"], [1.5, np.nan, 2])
    assert frame["arm"].tolist() == ["Zürich", "Zürich", "None"]
    assert frame["notes"].isna().tolist() == [False, True, True]
    assert frame["stage"].tolist() == ["1", "2", "3a"] and "line 4 has '3a'" in sample.source


def test_an_ambiguous_covariate_is_missing_until_it_is_settled():
    text = 'time,event,load / 3,1,"1,234" / 5,0,900'
    sample = read(text)
    np.testing.assert_array_equal(sample.covariates["load"], [np.nan, 900])
    assert "--decimal" in sample.covariates.attrs["problems"]["load"] and "'1,234'" in sample.source
    assert read(text, decimal=".").covariates["load"].tolist() == [1234, 900]
