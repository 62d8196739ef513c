"""The commands, and their promises about files."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import xarray
from support import command, one_species, save

SHORT = ("pest-cycle", "--set", "time.end=1")


def test_run_prints_one_json_object():
    outcome = command("run", *SHORT, "--set", "time.step=0.01", "--set", "eps1=2", "--json")
    report = json.loads(outcome.stdout)
    assert (report["output"], report["steps"], report["records"]) == ("pest-cycle.nc", 100, 21)
    assert report["seconds"].keys() == {"compile", "stepping", "output"}
    assert "no effect" in outcome.stderr


def test_run_reports_steps_that_were_redone():
    case = one_species(1, {"end": 0.2, "step": 0.2}, reaction="-10*w/(w + 0.001)")
    assert "Redid 1 reaction step " in command("run", save(case)).stdout


def test_output_takes_the_next_free_name():
    Path("pest-cycle.nc").write_text("mine")
    Path("pest-cycle-2.png").write_text("mine")
    assert command("run", *SHORT, "--plot").exit_code == 0
    assert {"pest-cycle-3.nc", "pest-cycle-3.png"} < {path.name for path in Path().iterdir()}
    assert (
        Path("pest-cycle.nc").read_text("utf-8")
        == Path("pest-cycle-2.png").read_text("utf-8")
        == "mine"
    )


def test_an_existing_file_needs_overwrite_and_survives_a_bad_case():
    Path("out.nc").write_text("mine")
    outcome = command("run", *SHORT, "-o", "out.nc")
    assert (outcome.exit_code, "--overwrite" in outcome.stderr) == (2, True)
    unstable = ("--set", "scheme.sigma=0", "--set", "time.step=1")
    assert command("run", *SHORT, *unstable, "-o", "out.nc", "--overwrite").exit_code == 2
    assert Path("out.nc").read_text("utf-8") == "mine"
    assert command("run", *SHORT, "-o", "out.nc", "--overwrite").exit_code == 0
    assert Path("out.nc").read_bytes().startswith(b"CDF\x02")


@pytest.mark.parametrize("target", ["case.toml", ".", "missing/out.nc", "x" * 300, os.devnull])
def test_targets_that_are_refused_even_with_overwrite(target):
    before = Path(save(one_species(1, {"end": 1}))).read_text("utf-8")
    assert command("run", "case.toml", "-o", target, "--overwrite").exit_code == 2
    assert Path("case.toml").read_text("utf-8") == before


def test_new_writes_a_case_that_runs_and_keeps_an_existing_one():
    assert command("new", "mine").exit_code == 0
    assert command("run", "mine.toml", "--set", "time.end=1").exit_code == 0
    assert command("new", "mine", "--from", "pest-cycle").exit_code == 2
    assert command("new", "mine", "--from", "pest-cycle", "--overwrite").exit_code == 0
    assert "Recurring outbreaks" in Path("mine.toml").read_text("utf-8")


def test_list_and_check():
    listing = json.loads(command("list", "--json").stdout)
    assert "forest-pest" in [model["name"] for model in listing["models"]]
    for case in listing["cases"]:
        outcome = command("check", case["name"])
        assert (outcome.exit_code, outcome.stderr) == (0, "")
    assert "natural+food-competition" in command("list", "forest-pest").stdout
    assert json.loads(command("check", "pest-spread", "--json").stdout)["steps"] == 1200
    assert not list(Path().iterdir())


def test_a_title_cannot_steer_the_terminal():
    outcome = command("run", save(one_species(1, {"end": 1}) | {"title": "[red]\x1b[2J"}))
    assert outcome.stdout.startswith("[red]?[2J\n")


def _python(code):
    return subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout


def test_heavy_libraries_stay_off_the_start_up_path():
    assert (
        _python("import sys, rdforest.cli; print({'numpy', 'pydantic'} & set(sys.modules))")
        == "set()\n"
    )


@pytest.mark.parametrize(
    ("method", "settings"), [("splitting", ["scheme.sigma=1"]), ("chebyshev", [])]
)
def test_a_later_run_with_other_numbers_compiles_nothing(method, settings):
    small = [
        "pest-invasion",
        f"--set=scheme.method={method}",
        "--set=time.tolerance=1e-4",
        "--set",
        "time.end=0.1",
        "--set",
        "grid.x.cells=8",
        "--set",
        "grid.y.cells=8",
    ]
    assert command("run", *small).exit_code == 0
    others = [
        "h=2.5",
        "alpha=0.5",
        "D0_y=3",
        *settings,
        "time.tolerance=1e-3",
        "grid.x.cells=2000",
    ]
    arguments = ["run", *small, "--json", *(f"--set={each}" for each in others)]
    output = _python(
        "import sys, numba.core.event as event, rdforest.cli\n"
        "with event.install_recorder('numba:run_pass') as passes:\n"
        f"    rdforest.cli.app({arguments}, standalone_mode=False)\n"
        "print(len(passes.buffer), {'xarray', 'matplotlib', 'sympy'} & set(sys.modules))"
    )
    assert output.splitlines()[-1] == "0 set()"


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_an_interrupted_run_leaves_a_readable_file():
    arguments = [
        "run",
        "pest-invasion",
        "--set",
        "grid.y.cells=32",
        "--set",
        "time.end=20000",
        "--set",
        "output.every=20",
    ]
    with subprocess.Popen(
        [sys.executable, "-m", "rdforest", *arguments], stderr=subprocess.PIPE, text=True
    ) as process:
        path = Path("pest-invasion.nc")
        while process.poll() is None and not (path.exists() and path.stat().st_size > 1e6):
            time.sleep(0.02)
        process.send_signal(signal.SIGINT)
        assert "Interrupted" in process.communicate()[1]
    with xarray.open_dataset(path) as result:
        assert result.status == "incomplete"
        assert result.v.min() > 0
