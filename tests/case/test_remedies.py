"""The usual mistakes of a newcomer get the remedy that works."""

from pathlib import Path

import pytest
from support import command, final, one_species

import rdforest


@pytest.mark.parametrize(
    ("case", "setting", "remedy"),
    [
        ("pest-cycle", "mortality=competition", "model.mortality"),
        ("pest-cycle", "mortality=natural+competition", "model.mortality"),
        ("pest-cycle", "N=1", "initial.N"),
        ("pest-cycle", "end=30", "time.end"),
        ("pest-cycle", "method=splitting", "scheme.method"),
        ("pest-cycle", "seed=3", "random.seed"),
        ("fisher-front", "end=30", "time.end or grid.x.end"),
        ("fisher-front", "w=0.5", "initial.w"),
        ("fisher-front", "cells=50", "grid.x.cells"),
        ("fisher-front", "totals=true", "output.totals"),
        ("fisher-front", "diffusivity=2", "equations.w.diffusivity"),
        ("fisher-front", "equations.w.reaction=ifelse(w > 1, 0, 1)", "where(test"),
        ("fisher-front", "equations.w.reaction=w + laplacian(w)", "diffusivity = D"),
        ("fisher-front", "boundary.w.left=periodic", 'periodic = ["x"]'),
        ("fisher-front", "boundary.w.left=Neumann", '"closed"'),
        ("fisher-front", "boundary.w.left=0", "{ value = 0 }"),
        ("forest-pest", "h=2", "pest-cycle"),
    ],
)
def test_the_remedy(case, setting, remedy):
    outcome = command("run", case, "--set", setting)
    assert outcome.exit_code == 2 and remedy in outcome.stderr.splitlines()[-1]
    assert "multiply" not in outcome.stderr


def test_a_parameter_may_have_the_name_of_a_key():
    case = one_species(0, {"end": 1}, reaction="end", parameters={"end": 1})
    assert final(rdforest.run(case, {"end": 3})) == pytest.approx(3)
    with pytest.raises(rdforest.InputError, match="'k' is not declared"):
        rdforest.run(case, {"end": "k"})


@pytest.mark.parametrize(
    ("line", "mended"),
    [("r = .5", "r = 0.5"), ("r = -.5", "r = -0.5"), ("r = [1.5, 2., '.5']", "[1.5, 2.0, '.5']")],
)
def test_a_number_with_a_bare_point(line, mended):
    Path("case.toml").write_text(f"[parameters]\n{line}\n")
    assert mended in command("check", "case.toml").stderr.splitlines()[-1]
    assert command("check", "fisher-front", "--set", "output.times=[.5, 2.]").exit_code == 0


def test_a_case_can_replace_part_of_a_model():
    changes = {"equations.N.reaction": "-N", "initial.N": 1, "time.end": 1}
    result = rdforest.run("pest-cycle", changes)
    assert final(result, "N") == pytest.approx(0.36787944)
    assert rdforest.run(result).N.equals(result.N)
