"""Runs that are cut off, and go on to the same bits."""

import datetime as dt
import json
import random
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray
from support import command, grid, one_species, save

import rdforest

EVENTFUL = one_species(
    "uniform(0.1, 0.2)",
    {"end": 6},
    reaction="r*w*(1 - w)",
    diffusivity="0.002*w",
    velocity=["0.01*sin(t)", 0],
    grid=grid(24, 20, mask="hypot(x - 0.5, y - 0.5) > 0.2"),
    parameters={"r": {"range": [1, 3], "every": 0.7}},
    events={
        "cull": {"when": "w > 0.8", "set": {"w": "0.3*w"}},
        "notice": {"when": "w > 0.05", "set": {"w": "1.1*w"}},
        "thin": {"every": 1.5, "set": {"w": "0.9*w"}},
    },
    output={"every": 0.5, "totals": True},
)
CASES = {
    "adaptive": (EVENTFUL, {}),
    "fixed": (EVENTFUL, {"time.step": 0.03}),
    "single": (EVENTFUL, {"output.precision": "single"}),
    "compressed": (EVENTFUL, {"output.compress": True}),
    "dated": (EVENTFUL, {"time.start": dt.date(2020, 1, 1), "time.units": "years"}),
    "ode": ("fir-random-years", {"output.every": 0.5, "output.species": ["pest"]}),
    "seeds": ("forest-edge", {}),
}


def same(first, second):
    with xarray.open_dataset(first) as a, xarray.open_dataset(second) as b:
        xarray.testing.assert_equal(a, b)
        assert [a.attrs.get(k) for k in ("events", "steps", "status")] == [
            b.attrs.get(k) for k in ("events", "steps", "status")
        ]


@pytest.mark.parametrize("name", CASES)
def test_going_on_to_later_ends(name):
    case, changes = CASES[name]
    rdforest.run(case, changes | {"time.end": 6}, output="whole.nc").close()
    for end in (1.5, 4, 6, 6):
        rdforest.run(case, changes | {"time.end": end}, output="parts.nc", resume=True).close()
    same("whole.nc", "parts.nc")


def test_the_file_says_how_to_repeat_a_run_whose_times_changed():
    command("run", "fisher-front", "--set", "time.end=3.3")
    fields = json.loads(
        command("run", "fisher-front", "--resume", "--set", "time.end=7", "--json").stdout
    )
    assert fields["resumed_from"] == 3.3
    with xarray.open_dataset("fisher-front.nc") as result:
        Path("again.toml").write_text(result.case)
    command("run", "again.toml")
    same("fisher-front.nc", "again.nc")


def test_a_stopped_run_stays_stopped():
    command("run", "ludwig-fig5", "-o", "whole.nc")
    shutil.copy("whole.nc", "again.nc")
    assert "stopped the run" in command("run", "ludwig-fig5", "-o", "again.nc", "--resume").stdout
    same("whole.nc", "again.nc")


def test_more_events_than_the_header_had_room_for():
    events = {"reset": {"when": "w > 1", "set": {"w": 0}}}
    with rdforest.run(
        one_species(0, {"end": 700.5}, reaction=1, events=events), output="out.nc"
    ) as result:
        assert len(json.loads(result.events)) == 700
        np.testing.assert_allclose(result["w"], result["time"] % 1, atol=1e-6)


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("r=2", "parameters.r was 1 and is 2"),
        ("grid.x.cells=10", "grid.x.cells was 1000 and is 10"),
        ("output.precision=single", "output.precision was not set"),
        ("time.end=1", "already goes beyond"),
    ],
)
def test_another_case_is_refused(setting, words):
    command("run", "fisher-front", "--set", "time.end=2")
    before = Path("fisher-front.nc").read_bytes()
    outcome = command("run", "fisher-front", "--resume", "--set", setting)
    assert outcome.exit_code == 2 and words in outcome.stderr
    assert Path("fisher-front.nc").read_bytes() == before


def test_a_table_may_grow_and_move_but_not_change():
    def run(rows, end):
        Path(f"r{end}.csv").write_text(
            "time,r\n" + "".join(f"{t},{r}\n" for t, r in enumerate(rows))
        )
        case = one_species(
            0,
            {"end": end},
            reaction="r",
            parameters={"r": {"series": f"r{end}.csv", "column": "r"}},
        )
        return command("run", save(case), "--resume")

    assert run([1, 2, 3], 2).exit_code == 0
    assert "the data for a series have changed" in run([1, 2, 4, 4], 3).stderr
    assert "w: 7.5" in run([1, 2, 3, 4], 3).stdout


def test_single_precision_needs_its_restart_file():
    arguments = ["run", "fisher-front", "--resume", "--set", "output.precision=single"]
    command(*arguments, "--set", "time.end=2")
    Path("fisher-front.nc.restart").unlink()
    assert "without fisher-front.nc.restart" in command(*arguments).stderr


def start(*arguments, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(
        [sys.executable, "-m", "rdforest", "run", *arguments], **pipes, **options
    )


def wait_for(path):
    deadline = time.monotonic() + 120
    while not Path(path).exists():
        assert time.monotonic() < deadline
        time.sleep(0.002)


@pytest.fixture
def long_case():
    """Most of its time goes on writing records of 0.6 MB. Gives the unbroken run's duration."""
    case = EVENTFUL | {"grid": grid(280, 280, mask="x + y > 0.3"), "output": {"every": 0.02}}
    save(case | {"time": {"end": 3, "step": 0.02}})
    rdforest.run("case.toml").close()
    began = time.monotonic()
    rdforest.run("case.toml", output="whole.nc").close()
    return time.monotonic() - began


def whole_records(path):
    with netCDF4.Dataset(path) as cut, netCDF4.Dataset("whole.nc") as whole:
        count = len(cut["time"])
        for name in ("time", "w"):
            np.testing.assert_array_equal(
                np.ma.getdata(cut[name][:]), np.ma.getdata(whole[name][:count])
            )
    return count


@pytest.mark.slow
def test_fifty_kills(long_case):
    generator, counts = random.Random(1), set()
    for _ in range(50):
        with start("case.toml", "-o", "cut.nc") as process:
            wait_for("cut.nc")
            time.sleep(generator.uniform(0, long_case))
            process.kill()
        counts.add(whole_records("cut.nc"))
        rdforest.run("case.toml", output="cut.nc", resume=True).close()
        same("whole.nc", "cut.nc")
        Path("cut.nc").unlink()
    assert len(counts) > 10


@pytest.mark.slow
def test_a_viewer_a_second_run_and_ctrl_c(long_case):
    with start("case.toml", "-o", "cut.nc") as process:
        wait_for("cut.nc")
        while whole_records("cut.nc") < 5:
            time.sleep(0.005)
        process.send_signal(signal.SIGSTOP)
        assert "is in use" in command("run", "case.toml", "-o", "cut.nc", "--resume").stderr
        process.send_signal(signal.SIGINT)
        process.send_signal(signal.SIGCONT)
        message = process.communicate()[1]
    assert process.returncode == 130 and "--resume" in message
    assert f"holds the {whole_records('cut.nc')} records" in message
    command("run", "case.toml", "-o", "cut.nc", "--resume")
    same("whole.nc", "cut.nc")


@pytest.mark.slow
def test_a_full_disk(long_case):
    resource = pytest.importorskip("resource")

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (7_000_000, 7_000_000))

    with start("case.toml", "-o", "cut.nc", preexec_fn=limit) as process:
        message = process.communicate()[1]
    assert process.returncode == 1 and "disk has room" in message and "Traceback" not in message
    assert whole_records("cut.nc") == 11 and "holds the 11 records" in message
    command("run", "case.toml", "-o", "cut.nc", "--resume")
    same("whole.nc", "cut.nc")
