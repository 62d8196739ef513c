"""A numba that the kernels have not met."""

import subprocess
import sys

import pytest
from support import one_species

import rdforest
from rdforest.engine import selftest, toolchain

CASE = one_species(1, {"end": 1}, reaction="-w")


@pytest.fixture
def untested(monkeypatch, tmp_path):
    monkeypatch.setattr(toolchain, "TESTED_NUMBA", (0, 1))
    monkeypatch.setattr(toolchain, "cache_folder", lambda: tmp_path)


def test_one_that_crashes_gives_a_message(untested, monkeypatch):
    dies = [sys.executable, "-c", "import os; os._exit(139)"]
    monkeypatch.setattr(toolchain, "_python", lambda code: subprocess.Popen(dies))
    with pytest.raises(rdforest.SimulationError, match=r"(?s)does not compile.*numba<0\.2"):
        rdforest.run(CASE)


@pytest.mark.slow
def test_one_that_works_is_tried_once(untested, monkeypatch):
    rdforest.run(CASE)
    monkeypatch.delattr(toolchain, "_python")
    assert rdforest.run(CASE).status == "complete"


def test_the_self_test_sees_a_wrong_result(monkeypatch):
    load = selftest.load_case
    monkeypatch.setattr(selftest, "load_case", lambda c: load(c, {"equations.w.reaction": "0"}))
    with pytest.raises(RuntimeError, match="chebyshev is wrong"):
        selftest.main()
