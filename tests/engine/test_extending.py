"""The term and the method in docs/development.md work as that page says."""

import re
import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import ROOT, final, grid, one_species

import rdforest
from rdforest.case.case import problem_of, with_problem
from rdforest.engine.space import operator


@pytest.fixture
def examples():
    names = {}
    page = (ROOT / "docs" / "development.md").read_text("utf-8")
    for code in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(code, names)  # noqa: S102
    return SimpleNamespace(**names)


def test_a_new_term(examples, monkeypatch):
    monkeypatch.setattr(operator, "TERMS", [*operator.TERMS, examples.Seepage])
    case = one_species(1, {"end": 1}, grid=grid(2))
    left = np.exp(-0.2)
    assert_allclose(
        final(rdforest.run(case, {"scheme.method": "chebyshev"})), [left, 2 - left], 1e-4
    )
    with pytest.raises(rdforest.InputError, match="no step for the term Seepage"):
        rdforest.run(case)


def test_a_new_method(examples, monkeypatch):
    monkeypatch.setitem(sys.modules, "rdforest.engine.methods.new", examples)
    case = rdforest.load_case(
        one_species("1 + cos(pi*x)", {"end": 0.1}, diffusivity=1, grid=grid(8))
    )
    problem = problem_of(case)
    result = rdforest.run(
        with_problem(case, replace(problem, scheme=replace(problem.scheme, method="new")))
    )
    decay = np.exp(-0.1 * (16 * np.sin(np.pi / 16)) ** 2)
    assert result.method == "new"
    assert_allclose(final(result), 1 + decay * np.cos(np.pi * result.x), atol=2e-3)
