"""Reading cases."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import final, grid, one_species, save

import rdforest

MODEL = """
[parameters]
r = { value = 1, min = 0, units = "1/year" }
K = 2

[equations.w]
reaction = "r*w*crowding"

[initial]
w = 1

[options.growth]
free.definitions.crowding = 1
logistic.definitions.crowding = "1 - w/K"
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_files_as_editors_save_them(encoding, newline):
    text = (
        'title = "Forêt"\n[equations."ρ"]\nreaction = "−ρ/5"\n[initial]\n"ρ" = 1\n[time]\nend = 5\n'
    )
    Path("case.toml").write_bytes(text.replace("\n", newline).encode(encoding))
    result = rdforest.run("case.toml")
    assert result.title == "Forêt"
    assert final(result, "ρ") == pytest.approx(np.exp(-1), rel=1e-7)


def test_a_model_file_is_found_from_the_case_and_folded_into_the_result():
    Path("study").mkdir()
    Path("study/model.toml").write_text(MODEL)
    case = {
        "model": {"file": "model.toml", "growth": "logistic"},
        "parameters": {"r": 0.5},
        "time": {"end": 3},
    }
    result = rdforest.run(save(case, "study/case.toml"))
    assert_allclose(result.w, 2 / (1 + np.exp(-0.5 * result.time)), rtol=1e-7)
    Path("study/model.toml").unlink()
    assert_array_equal(rdforest.run(tomllib.loads(result.case)).w, result.w)


def test_a_fault_in_a_model_file_names_that_file():
    Path("model.toml").write_text(MODEL.replace("r*w*", "r*W*"))
    with pytest.raises(rdforest.InputError, match=r"model\.toml: equations\.w\.reaction: 'W'"):
        rdforest.load_case(save({"model": {"file": "model.toml"}, "time": {"end": 1}}))


def test_the_resolved_case_repeats_the_run():
    result = rdforest.run("pest-cycle", {"h": np.float64(2.5), "model.mortality": "competition"})
    resolved = tomllib.loads(result.case)
    assert resolved["parameters"]["h"] == 2.5
    assert resolved["parameters"]["eps0"] == 2
    assert_array_equal(rdforest.run(resolved).N, result.N)


def test_a_change_drops_the_key_that_it_excludes():
    adaptive = rdforest.load_case("pest-invasion", {"time.tolerance": 1e-3, "output.times": (1, 2)})
    resolved = tomllib.loads(adaptive.to_toml())
    assert (resolved["time"], resolved["output"]) == (
        {"end": 8, "tolerance": 1e-3},
        {"times": [1, 2]},
    )
    fixed = rdforest.load_case(adaptive, {"time.step": 0.5})
    assert tomllib.loads(fixed.to_toml())["time"] == {"end": 8, "step": 0.5}


def test_a_parameter_without_effect_is_pointed_out():
    with pytest.warns(rdforest.RdforestWarning, match="eps1 = 3 has no effect"):
        rdforest.run("pest-cycle", {"eps1": 3, "time.end": 1})


def test_a_helper_parameter_is_allowed_beside_a_built_in_model():
    result = rdforest.run("pest-cycle", {"few": 0.25, "initial.N": "few", "time.end": 1})
    assert result.N[0] == 0.25


def test_a_parameter_may_depend_on_place_time_and_species():
    parameters = {"k": "x*t/w"}
    result = rdforest.run(
        one_species(
            1, {"end": 2, "tolerance": 1e-8}, reaction="k", parameters=parameters, grid=grid(5)
        )
    )
    assert_allclose(final(result), np.sqrt(1 + 4 * result.x), rtol=1e-7)


def test_noise_is_seeded_and_has_its_distribution():
    def start(seed):
        case = one_species(
            "uniform(10, 16) + normal(0, 2)", {"end": 1}, grid=grid(200, 200), random={"seed": seed}
        )
        return rdforest.run(case).w.values[0]

    assert_array_equal(start(1), start(1))
    assert not np.array_equal(start(1), start(2))
    assert_allclose([start(1).mean(), start(1).var()], [13, 3 + 4], rtol=0.03)
