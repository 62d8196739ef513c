"""A member of a study is the run that its values would give alone, at less cost."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import final, grid, one_species

import rdforest
from rdforest.engine.simulation import Simulation
from rdforest.reading.rasters import opening
from rdforest.studies.sweeps.course import Course

CASE = one_species(
    "start*(x < 0.4)",
    {"end": 2},
    reaction="(a*max(sin(2*pi*(t - phase)), 0) - 0.3)*w*(1 - w) + 50*exp(-((t - storm)/0.002)^2)",
    diffusivity="D*(1.5 + sin(20*x))",
    velocity="wind",
    boundary={"left": {"leak": "leak"}},
    grid=grid(30, mask="x < shore"),
    events={"cull": {"when": "w > limit", "set": {"w": "0.5*w"}}},
    parameters={
        "a": 3, "phase": 0.1, "storm": 0.7, "D": 0.01, "wind": 0, "leak": 0.2, "shore": 0.9,
        "limit": 0.95, "start": 0.2,
    },
    output={"every": 1},
)  # fmt: skip


def counted(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args: calls.append(args) or original(*args))
    return calls


@pytest.mark.parametrize("stepping", [{}, {"time.step": 0.01}])
@pytest.mark.parametrize(
    ("name", "values", "shared"),
    [
        ("a", [3, 1, 2], True),
        ("phase", [0.1, 0.3], True),
        ("storm", [0.7, 1.4], True),
        ("D", [0.01, 0.1], True),
        ("leak", [0.2, 3], True),
        ("limit", [0.95, 0.5], True),
        ("start", [0.2, 0.7], True),
        ("wind", [0.3, 0, -0.3], True),
        ("wind", [0, 0.3], False),
        ("shore", [0.9, 0.5], False),
    ],
)
def test_members_share_a_simulation_where_they_can(monkeypatch, stepping, name, values, shared):
    made = counted(monkeypatch, Simulation, "__init__")
    found = rdforest.sweep(CASE, stepping, vary={name: values}, keep="maps")
    assert len(made) == (1 if shared else len(values))
    for value, member in zip(values, found.final_map_w.values, strict=True):
        assert_allclose(member, final(rdforest.run(CASE, stepping | {name: value})), rtol=1e-9)


def test_a_member_is_not_touched_by_one_that_failed_or_changed_its_method():
    case = one_species(
        1, {"end": 1}, reaction="b*w^2 - k*(w - 1 - x)", diffusivity=0.01, grid=grid(8),
        parameters={"b": 0.1, "k": 1},
    )  # fmt: skip
    with pytest.warns(rdforest.RdforestWarning, match="failed"):
        found = rdforest.sweep(case, vary={"b": [0.1, 9, 0.2], "k": [1e6, 1]}, keep="maps")
    assert np.isnan(found.final_map_w.sel(b=9, k=1)).all()
    for b, k in ((0.1, 1), (0.2, 1e6), (0.2, 1)):
        alone = final(rdforest.run(case, {"b": b, "k": k}))
        assert_allclose(found.final_map_w.sel(b=b, k=k), alone, rtol=1e-9)


def test_maps_are_not_read_again_for_each_member(monkeypatch):
    Path("K.asc").write_text("ncols 3\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 1\n1 2 3\n4 5 6")
    case = one_species(
        0, {"end": 1}, reaction="K", grid={"like": "K.asc"}, parameters={"K": {"file": "K.asc"}}
    )
    reads, counts = counted(monkeypatch, opening, "open_esri_ascii"), []
    for scales in ([1, 2], range(1, 9)):
        found = rdforest.sweep(case, vary={"parameters.K.scale": list(scales)}, keep="final")
        assert_allclose(found.final_w, 3.5 * np.array(scales))
        counts.append(len(reads) - sum(counts))
    assert counts[0] == counts[1]


@pytest.mark.parametrize("records", [1, 15, 16, 17, 100])
def test_a_course_answers_as_its_records_would(records):
    values = np.random.default_rng(records).integers(0, 40, (records, 50)).astype(float)
    course = Course(values)
    assert_array_equal(course.top(), values.argmax(axis=0))
    last = [max(np.flatnonzero(column > 37), default=-1) for column in values.T]
    assert_array_equal(course.last_above(37), last)
    for first, stop in ((0, records), (records // 3, records), (records // 7, records // 2 + 1)):
        part = values[first:stop]
        assert_array_equal(course.range(first, stop), [part.min(axis=0), part.max(axis=0)])
