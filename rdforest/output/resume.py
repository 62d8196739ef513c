"""Reading how far a run got, and checking that the case is still the same."""

import json
import tomllib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import tomli_w

from rdforest.case.case import Case, Problem, problem_of, source_of, with_problem
from rdforest.case.load import load_case
from rdforest.case.prepare import without_dates
from rdforest.case.schema import SOURCE_KEYS, TimeTable
from rdforest.case.validation import validate
from rdforest.errors import InputError, blame
from rdforest.output.checkpoint import CHECKPOINT, Earlier, Sidecar, field_names
from rdforest.output.files import locked
from rdforest.output.metadata import FORMAT_VERSION, fingerprints, fixed_variables, variables
from rdforest.reading.netcdf import library_path, require_whole
from rdforest.version import __version__

AGAIN = "Give another name with -o, or start again with --overwrite."
_CHANGED = "has been cut or changed since its run wrote it"
# What may differ, since no record that is already written depends on it.
_FREE = ("title", "time.end", "output.every", "output.times")


def read_earlier(case: Case, path: Path) -> tuple[Case, Earlier]:
    """Also the case, with the file's record times in place of its own as far as those go."""
    with blame(file=str(path)):
        locked(path).close()
        require_whole(path)
        try:
            with netCDF4.Dataset(library_path(path)) as file:
                file.set_auto_maskandscale(False)
                attributes = {name: file.getncattr(name) for name in file.ncattrs()}
                if CHECKPOINT not in attributes or attributes["rdforest_format"] > FORMAT_VERSION:
                    raise InputError("is not a run that this rdforest can resume", AGAIN)
                case = check_same(case, attributes, _FREE)
                earlier = _earlier(case, path, file, attributes)
        except (OSError, RuntimeError) as error:
            raise InputError(
                f"cannot be read as netCDF: {getattr(error, 'strerror', error)}", AGAIN
            ) from None
        if attributes["rdforest_version"] != __version__:
            made = attributes["rdforest_version"]
            source_of(case).warnings.append(
                f"{path} was begun by rdforest {made}, so the last digits may differ."
            )
        return _with_times(case, earlier.times), earlier


def _earlier(case: Case, path: Path, file: Any, attributes: dict[str, Any]) -> Earlier:
    problem, sidecar = problem_of(case), Sidecar(problem_of(case), path)
    if not _is_laid_out_for(problem, file):
        raise InputError(_CHANGED, AGAIN)
    times = file["t" if problem.schedule.calendar else "time"][:].tolist()
    log = [(each["time"], each["name"]) for each in json.loads(attributes.get("events", "[]"))]
    fields = []
    if times and sidecar.wanted:
        fields = sidecar.read(len(times))
    elif times:
        fields = [
            np.nan_to_num(file[name][-1]).reshape(problem.grid.shape) for name in case.species
        ]
    earlier = Earlier(
        len(times), times, fields, attributes[CHECKPOINT], field_names(problem, attributes), log
    )
    if earlier.checkpoint is None or (
        times and (times[0] != problem.schedule.start or min(np.diff(times), default=1) <= 0)
    ):
        raise InputError(_CHANGED, AGAIN)
    return earlier


def _is_laid_out_for(problem: Problem, file: Any) -> bool:
    """CDO and NCO keep the attributes, though they may drop, reverse or repack the fields."""
    for name, wanted in variables(problem).items():
        found = file.variables.get(name)
        if found is None or (found.dimensions, found.dtype) != (wanted.dimensions, wanted.dtype):
            return False
    return all(
        name in file.variables and np.array_equal(file[name][:], centres)
        for name, (each, centres) in fixed_variables(problem).items()
        if each.dimensions
    )


def check_same(case: Case, attributes: dict[str, Any], free: tuple[str, ...]) -> Case:
    """Refuse a file whose case differs in any key but the free ones, or in its data.

    A case that leaves the method open is returned with the file's.
    """
    document = tomllib.loads(attributes["case"])
    # Files that name no method were made by the splitting.
    method = document["scheme"].setdefault("method", "splitting")
    if method != "auto" and tomllib.loads(case.to_toml())["scheme"]["method"] == "auto":
        case = load_case(case, {"scheme.method": method})
    old, new = (dict(_flattened(each)) for each in (document, tomllib.loads(case.to_toml())))
    changes = [
        f"{key} was {old.get(key, 'not set')} and is {new.get(key, 'not set')}"
        for key in {**old, **new}
        if key not in free and not key.startswith("fit.") and old.get(key) != new.get(key)
    ]
    if not changes:
        end = validate(TimeTable, without_dates(document)[0]["time"]).end
        digests, now = json.loads(attributes["inputs"]), fingerprints(problem_of(case), end)
        # A shorter run has not read the rest of its series.
        keys = [key for key in digests if key != "a series" or end <= problem_of(case).schedule.end]
        changes = [
            f"the data for {key} have changed" for key in keys if digests[key] != now.get(key)
        ]
    if changes:
        more = f"; and {len(changes) - 5} more" if len(changes) > 5 else ""
        raise InputError(f"is from another case: {'; '.join(changes[:5])}{more}", AGAIN)
    return case


def _flattened(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Without the paths of data files, which may have moved. Their contents are compared
    instead."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        elif isinstance(value, list) and any(isinstance(each, dict) for each in value):
            yield from _flattened({str(i): v for i, v in enumerate(value)}, f"{prefix}{key}.")
        elif not (
            key in (*SOURCE_KEYS, "like") and isinstance(value, str) and Path(value).is_absolute()
        ):
            yield f"{prefix}{key}", value


def _with_times(case: Case, written: list[float]) -> Case:
    schedule = problem_of(case).schedule
    if written and written[-1] > schedule.end:
        remedy = f"Give a time.end of {written[-1]:g} or later."
        raise InputError(f"already goes beyond the case's end, {schedule.end:g}", remedy)
    # A time that differs from the last only by rounding would make a second record of it.
    last = written[-1] + 1e-12 * (schedule.end - schedule.start) if written else -np.inf
    times = (*written, *(t for t in schedule.times if t > last))
    if times == schedule.times:
        return case
    if extra := sorted(set(written) - set(schedule.times)):
        source_of(case).notes.append(
            f"The earlier record at t = {extra[-1]:.8g} is kept, so the steps differ a little "
            "from those of a run without it."
        )
    document = tomllib.loads(case.to_toml())
    output = {key: value for key, value in document.get("output", {}).items() if key != "every"}
    resolved = tomli_w.dumps(document | {"output": output | {"times": list(times[1:-1])}})
    return with_problem(
        case, replace(problem_of(case), schedule=replace(schedule, times=times)), resolved
    )
