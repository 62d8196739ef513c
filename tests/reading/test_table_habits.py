"""Tables as R, Excel and field crews write them."""

import datetime as dt
import json
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal
from support import command, final, grid, one_species, save

import rdforest
from rdforest.reading.numbers import without_codes
from rdforest.reading.table import Table


def column(text, name="b", names=("a", "b"), **options):
    Path("t.csv").write_text(text, "utf-8")
    return Table(Path("t.csv"), names, **options).numbers(name)


@pytest.mark.parametrize(
    "text",
    [
        '"a" "b"\n"1" 5 2\n"2" 6 4\n',
        '"a","b"\n"7",5,2\n"9",6,4\n',
        '"a";"b"\n"mill";5,5;2\n"ford";6;4\n',
        "a\tb\n1\t5\t2\n2\t6\t4\n",
        '"","a","b"\n"1",5,2\n"2",6,4\n',
        "a,b\n5,2\n6,4\nTotal,6\nSD,1.4\nLargest,4",
        "site,a,b\nmill,5,2\nford,6,4\nTotal,11,6\nStd. dev.,0.7,1.4\nMax,6,4",
        "site,a,b\nmill,5,2\nford,6,4\nMin,5,2\nMean,5.5,3\nn,2,2\nSource: the mill",
        "site,a,b\nmill,5,2\nSubtotal,5,2\nford,6,4\nSubtotal,6,4\nTotal,11,6",
        "site,a,b\nM,5,2\nN,6,4",
        "site,a,b\nmill,5,2\nford,6,4\nTotal larvae,11,6",
        "site,a,b\nM,5,2\nN,6,4\nTotal,11,6",
    ],
)
def test_row_names_and_summaries(text):
    assert_array_equal(column(text), [2, 4])


@pytest.mark.parametrize(
    "text",
    [
        "damage,a,b\nlight,5,2\nsome,7,1\ntotal,6,4\nlight,1,3",
        "a,b,vigour\n5,2,good\n7,1,poor\n6,4,total\n1,3,average",
        "vigour,a,b\ngood,5,2\npoor,7,1\naverage,6,4\naverage,1,3",
    ],
)
def test_a_grade_is_no_summary(text):
    assert_array_equal(column(text), [2, 1, 4, 3])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a,b\n1,2,5\n2,3,5", "row 2 has 3 cells"),
        ("a;b\n2020;2;x\n2021;3;y", "row 2 has 3 cells"),
        ("site,a,b\nmill,5,2\nford,6,4\nTotal,11,6\nSpread,1,2", "follows the totals"),
        (
            "site,a,b\nmill,5,2\nford,6,4\nTotal larvae,11,6\nAverage count,5,3",
            "follows the totals",
        ),
        ('"a","b"\n"2020-01-01",10,5', "row 2 has 3 cells"),
        ("a,b\n1,15.5\n2,not found", "not a number"),
        ("a,b\n1,0\n2,T", "not a number"),
    ],
)
def test_what_could_be_either_is_refused(text, words):
    with pytest.raises(rdforest.InputError, match=words):
        column(text)


@pytest.mark.parametrize(
    "words",
    [
        ("TRUE", "FALSE"),
        ("T", "F"),
        ("Yes", "no"),
        ("detected", "Not_detected"),
        ("present", "absent"),
    ],
)
def test_found_or_not(words):
    assert_array_equal(column("a,b\n1,{}\n2,{}\n3,NA".format(*words)), [1, 0, np.nan])


@pytest.mark.parametrize("code", [-99, -99.9, -99.99, -999.9, 999, 999.9, 9999.9, 99999, 1e20])
def test_a_code_among_temperatures(code):
    values = np.array([-31.5, -4, 12.25, 36, code])
    for each in (values, values.astype(np.float32).astype(float)):
        with pytest.raises(rdforest.InputError, match="looks like a code") as caught:
            without_codes(each, None)
        advised = float(caught.value.remedy.split("missing = ")[1].split(". If")[0])
        assert_array_equal(without_codes(each, [advised]), [*values[:-1], np.nan])


def test_a_column_of_nothing_but_a_code():
    with pytest.raises(rdforest.InputError, match="looks like a code"):
        without_codes(np.full(3, -99.9), None)


def test_all_the_codes_are_named_at_once():
    with pytest.raises(rdforest.InputError, match=r"missing = \[-9999, -99.9\]"):
        without_codes(np.array([0, -99.9, 450, -9999]), [-9999])
    with pytest.raises(rdforest.InputError, match=r"missing = \[-99.9, 9999.9\]"):
        without_codes(np.array([3, -99.9, 8, 9999.9]), None)


@pytest.mark.parametrize(
    "values",
    [
        [985, 992, 999.9],
        [999.9, 1005, 1020],
        [20, 64, 99.9],
        [0, 3, 99],
        [-99.9, -90, 20],
        [0, 400, 999],
        [999],
    ],
)
def test_nines_among_their_like_are_data(values):
    assert_array_equal(without_codes(np.float64(values), None), values)


def rained(text, end=dt.date(2020, 3, 1), **source):
    Path("rain.csv").write_text(text, "utf-8")
    rain = {"series": "rain.csv", "time": "date", "column": "rain", "between": "steps"} | source
    time = {"start": dt.date(2020, 1, 1), "end": end}
    return final(rdforest.run(one_species(0, time, reaction="rain", parameters={"rain": rain})))


@pytest.mark.parametrize(
    "dates",
    [
        ("20200101", "20200201", "20200301"),
        ("202001", "202002", "202003"),
        ("2020-01", "2020-02", "2020-03"),
        ("2020M01", "2020 Feb", "2020/3"),
        ("2020010100", "2020020100", "2020030100"),
        ("Jan 2020", "February 2020", "03/2020"),
        ("43831", "43862", "43891"),
        ("0", "31", "60"),
    ],
)
def test_dates_as_numbers_and_months(dates):
    assert rained("date,rain\n{},1\n{},2\n{},5".format(*dates)) == pytest.approx(31 + 2 * 29)


def test_winters_are_not_months():
    with pytest.raises(rdforest.InputError, match="seasons that span two years"):
        rained("date,rain\n2009-10,1\n2010-11,2\n2011-12,5")


@pytest.mark.parametrize(
    "text",
    [
        "2020-01-01,2020-02-01,2020-03-01\n1,2,5",
        "kind,X2020.01.01,X2020.02.01,X2020.03.01\nwind,9,9,9\nRain,1,2,5",
        "wind_0,rain_0,wind_31,rain_31,rain_60\n9,1,9,2,5",
    ],
)
def test_a_series_with_a_column_for_each_time(text):
    assert rained(text) == pytest.approx(31 + 2 * 29)


@pytest.mark.parametrize(
    "text",
    [
        "day,mm\n0,31\n31,60",
        "kind,0,31,60\nwind,9,9,9",
        "Year,X1,X2\n2020,1,2",
        "timestamp,rain_0,rain_60\n2020-01-01,4,5",
        "0,60\n2,11",
        "kind,0,60,0,60\nrain,1,2,3,4",
        "X0,X60,X0.1\n1,2,3",
    ],
)
def test_a_wrong_name_does_not_make_a_table_wide(text):
    with pytest.raises(rdforest.InputError, match="has no column"):
        rained(text)


def test_a_fit_to_a_column_for_each_year():
    rows = [[x, *(x * np.exp(-0.3 * np.arange(4)))] for x in (0.25, 0.5, 0.75)]
    np.savetxt("wide.csv", rows, delimiter=",", header="x,X1961,X1962,X1963,X1964", comments="")
    time = {"start": 1961, "end": 1964}
    case = one_species("x", time, reaction="-k*w", parameters={"k": 1}, grid=grid(8))
    case["fit"] = {"free": {"k": [0, 2]}}
    found = json.loads(command("fit", save(case), "wide.csv", "--json", "--no-profiles").stdout)
    assert found["observations"] == 12
    assert found["parameters"]["k"]["value"] == pytest.approx(0.3, abs=1e-4)


def test_a_formula_that_gives_nothing_is_a_gap():
    book = openpyxl.Workbook()
    for row in [["a", "b"], [1, 0], [2, '=IF(A3>1,"",1)'], [3, True]]:
        book.active.append(row)
    book.save("draft.xlsx")
    with zipfile.ZipFile("draft.xlsx") as draft, zipfile.ZipFile("t.xlsx", "w") as saved:
        for name in draft.namelist():
            # As Excel marks the cell once it has computed it
            saved.writestr(name, draft.read(name).replace(b'<c r="B3"', b'<c r="B3" t="str"'))
    assert_array_equal(Table(Path("t.xlsx"), ["a", "b"]).numbers("b"), [0, np.nan, 1])
