"""What the explorer computes, without a browser."""

import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import tomli_w
from numpy.testing import assert_allclose, assert_array_equal
from support import ROOT, grid, one_species, save

import rdforest
from rdforest.case.display.mathml import typeset
from rdforest.case.library import shipped_cases
from rdforest.case.overrides import apply_changes
from rdforest.explorer.work.session import Session
from rdforest.explorer.work.shapes import shape
from rdforest.model.parser import parse

DATA = ROOT / "cases" / "data"


@pytest.mark.parametrize("name", shipped_cases())
def test_every_shipped_case_opens_and_takes_its_own_values(name):
    session = Session()
    outline = session.open(name, {})
    ElementTree.fromstring(f"<all>{re.sub('&[a-z]{4};', ' ', outline.equations)}</all>")
    keys = [each.key for each in outline.controls]
    assert len(set(keys)) == len(keys) and "scheme.sigma" in keys
    same = {c.key: c.value for c in outline.controls if c.value is not None and c.key != "space"}
    assert session.change(same).equations == outline.equations


@pytest.mark.parametrize(
    ("text", "read"),
    [
        ("a - (b - c)", "a−(b−c)"),
        ("a*(b + c)*2", "a(b+c)·2"),
        ("-(a + b)*c", "−(a+b)c"),
        ("a + -b*c", "a+(−bc)"),
        ("(a*b)^2 + (-a)^2", "(ab)2+(−a)2"),
        ("rho*(x < eps0)", "ρ(x<ε0)"),
        ("h*old*k*2e-5", "h·old·k·2×10−5"),
        ("1*(a + b)*c", "(a+b)c"),
        ("a*(b % c)", "a(bmodc)"),
    ],
)
def test_typesetting_keeps_the_brackets_that_matter(text, read):
    assert (
        "".join(ElementTree.fromstring(f"<m>{typeset(parse(text)).markup}</m>").itertext()) == read
    )


@pytest.mark.parametrize("time", [{}, {"step": 0.01}], ids=["adaptive", "fixed"])
def test_changes_in_mid_run_are_those_of_the_saved_case(time):
    case = one_species(
        1, {"end": 1, **time}, reaction="r*w", diffusivity=0.01, parameters={"r": 1}, grid=grid(20)
    )
    session = Session()
    session.open(save(case), {"output.every": 0.01})
    session.frame(False)
    for index in range(1, 151):
        session.frame(True)
        if index == 30:
            session.change({"parameters.r": 5})
            session.change({"parameters.r": -2})
        elif index == 50:
            session.touch([[0.5]], 0.1, {"w": "w + 1"})
        elif index == 100:
            session.change({"time.end": 1.5})
        frame = session.frame(False)
    assert frame.finished
    assert frame.fields[0].mean() == pytest.approx((np.exp(-0.1) + 0.2) * np.exp(-2), rel=1e-4)
    session.save(Path("saved.toml"), {}, False)
    assert_array_equal(rdforest.run("saved.toml").w[-1], frame.fields[0][0])


def growing(cells):
    session = Session()
    tables = {"parameters": {"r": 1}, "grid": grid(*cells), "output": {"every": 0.01}}
    session.open(save(one_species("x", {"end": 1}, reaction="r*w", **tables)), {})
    session.frame(False)
    return session


@pytest.mark.parametrize("room", [10**8, 1])
def test_going_back_in_time_and_changing_course_there(room, monkeypatch):
    monkeypatch.setattr("rdforest.explorer.work.playback._BYTES_KEPT", room)
    session = growing([20])
    seen = [session.frame(True).fields[0] for _ in range(100)]
    for index in (37, 99, 5, 38):
        assert_array_equal(session.seek(index).fields[0], seen[index - 1])
    session.change({"parameters.r": -1})
    assert session.frame(False).index == 38
    frame = session.seek(90)
    assert frame.fields[0].mean() == pytest.approx(np.exp(0.38 - 0.52) / 2, 1e-4)
    assert_array_equal(frame.earlier["w"][1], seen[89][0])
    session.save(Path("saved.toml"), {}, False)
    assert_array_equal(rdforest.run("saved.toml").w[90], frame.fields[0][0])


def test_the_previous_map_is_a_contour():
    session = growing([20, 5])
    session.seek(50)
    session.change({"initial.w": "y"})
    session.frame(False)
    session.change({"initial.w": "2*y"})
    assert_allclose(session.seek(50).earlier["w"][0], [0.5] * 5)
    assert not session.seek(60).earlier


def test_one_drag_of_a_slider_makes_one_previous_run():
    session = Session()
    session.open(save(one_species(0, {"end": 1}, reaction="r", parameters={"r": 1})), {})
    session.frame(False)
    for value, gesture, before in ((2, 0, 1), (3, 0, 1), (4, 1, 3), (5, None, 4), (6, None, 5)):
        session.change({"parameters.r": value}, gesture)
        assert session.frame(False).earlier["w"][1][-1] == pytest.approx(before)


def test_from_a_map_to_one_stand_and_back():
    session = Session()
    session.open("pest-invasion", {})
    for space, axes in (("1D", 1), ("no grid", 0), ("2D", 2)):
        assert len(session.change({"space": space}).axes) == axes
        assert session.frame(False).fields[2].max() > 0.45


def test_a_value_in_mid_run_need_not_suit_the_start():
    session = Session()
    session.open("pest-spread", {})
    first = session.frame(False).fields[1]
    session.frame(True)
    session.change({"parameters.h": 7})
    assert [session.frame(advance).index for advance in (False, True)] == [1, 2]
    session.reset()
    assert_array_equal(session.frame(False).fields[1], first)


def test_without_its_grid_a_case_starts_at_its_release():
    session = Session()
    session.open("fisher-front", {})
    session.change({"space": "no grid"})
    assert session.frame(False).fields[0][-1] == pytest.approx(1)


def test_an_option_with_other_parameters():
    session = Session()
    session.open("antonovsky-fig11", {"rho": 0.15})
    keys = [each.key for each in session.change({"model.given": "scaled"}).controls]
    assert "parameters.scaled_rho" in keys and "parameters.rho" not in keys


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("level", [3, 3]),
        ("bump", [3, 1 + 2 / np.e]),
        ("patch", [3, 1]),
        ("step", [2, 2 - np.tanh(1)]),
        ("wave", [3, 3]),
    ],
)
def test_shapes(kind, expected):
    space = {"x": {"start": -2, "end": 2, "cells": 2}}
    case = one_species(shape(kind, 1, 3, [-1], 2), {"end": 1}, grid=space)
    assert_allclose(rdforest.run(case).w[0], expected)


@pytest.mark.parametrize(
    "changes",
    [
        {"initial.w": {"file": str(DATA / "synthetic-spraying.asc")}},
        {"initial.w": {"points": str(DATA / "synthetic-finds.csv"), "amount": 1}},
        {"initial.w": {"SERIES": str(DATA / "synthetic-weather.csv"), "column": "temperature"}},
        {"grid.like": str(DATA / "synthetic-cover.tif")},
        {"grid.like": "missing.tif"},
        {"grid.crs": "+init=./local:1"},
    ],
)
def test_an_upload_reads_no_file(changes):
    text = tomli_w.dumps(apply_changes(one_species(1, {"end": 1}, grid=grid(4, 4)), changes))
    with pytest.raises(rdforest.InputError, match=r"may not read|EPSG code"):
        Session().upload("case.toml", text.encode())
