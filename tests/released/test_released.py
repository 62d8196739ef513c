"""What was released keeps working. Each folder here was written by the commit that names it."""

import json
import shutil
from pathlib import Path

import pytest
import xarray
from interface import LISTS, RUNS, STUDIES, call, signatures

import rdforest

RELEASES = [each.parent for each in sorted(Path(__file__).parent.glob("*/interface.json"))]


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture
def interface(release):
    return json.loads((release / "interface.json").read_text("utf-8"))


@pytest.fixture
def files(release):
    shutil.copytree(release, ".", dirs_exist_ok=True)


def assert_same(first, second):
    with xarray.open_dataset(first) as a, xarray.open_dataset(second) as b:
        xarray.testing.assert_allclose(a, b, rtol=1e-9, atol=0)
        assert (a.status, a.attrs.get("steps")) == (b.status, b.attrs.get("steps"))


@pytest.mark.parametrize("kind", LISTS)
def test_nothing_is_taken_away(interface, kind):
    assert set(interface[kind]) - LISTS[kind]() == set()


def test_calls_keep_their_meaning(interface):
    now = signatures()
    for name, old in interface["signatures"].items():
        positional = [each for each in old if "KEYWORD_ONLY" not in each]
        assert now[name][: len(positional)] == positional
        assert set(old) <= set(now[name])
        assert not any(each.endswith("required") for each in set(now[name]) - set(old))


@pytest.mark.usefixtures("files")
@pytest.mark.parametrize("name", [*RUNS, *STUDIES])
def test_files_are_drawn(name):
    assert call(f"plot {name}.nc -o figure.png").exit_code == 0
    assert Path("figure.png").stat().st_size > 5000


@pytest.mark.usefixtures("files")
@pytest.mark.parametrize("name", RUNS)
def test_a_run_goes_on_as_it_would_have(name):
    for end in (3, 4):
        outcome = call(f"run {name}.toml -o {name}-begun.nc --set time.end={end} --resume --json")
        assert json.loads(outcome.stdout)["resumed_from"] == end - 1
    assert_same(f"{name}-begun.nc", f"{name}.nc")


@pytest.mark.usefixtures("files")
@pytest.mark.parametrize("name", RUNS)
def test_the_case_in_a_file_repeats_its_run(name):
    with xarray.open_dataset(f"{name}.nc") as result:
        Path("again.toml").write_text(result.case, "utf-8")
    rdforest.run("again.toml", output="again.nc").close()
    assert_same("again.nc", f"{name}.nc")


@pytest.mark.usefixtures("files")
def test_a_sweep_goes_on_as_it_would_have():
    assert call(f"{STUDIES['sweep']} -o sweep-begun.nc --resume").exit_code == 0
    assert_same("sweep-begun.nc", "sweep.nc")
