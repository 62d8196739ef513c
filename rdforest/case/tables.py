"""Parameters given as a table in time, or drawn afresh each period."""

import numpy as np

from rdforest.case.schedule import Schedule, multiples
from rdforest.case.schema import ParameterTable
from rdforest.case.streams import stream
from rdforest.errors import InputError
from rdforest.model.forcing import MAX_JUMPS, Forcing
from rdforest.model.tree import Expr


def varying(name: str, entry: ParameterTable, forcing: Forcing, schedule: Schedule) -> Expr:
    if entry.range and entry.every:
        check_bounds(entry, entry.range)
        if entry.range[0] > entry.range[1]:
            raise InputError(f"the range {entry.range} is empty", "Give the lower end first.")
        if (schedule.end - schedule.start) / entry.every > MAX_JUMPS:
            raise InputError(f"would be drawn over {MAX_JUMPS:,} times", "Give a longer 'every'.")
        times = np.array(multiples(schedule.start, entry.every, schedule.end))
        generator, forcing.drawn = stream(forcing.seed, name), True
        return forcing.steps(times, generator.uniform(entry.range[0], entry.range[1], len(times)))
    times, values = np.array(entry.steps or entry.ramps).T
    check_bounds(entry, values.tolist())
    if (np.diff(times) <= 0).any():
        raise InputError("its times do not increase", "Give [time, value] pairs, earliest first.")
    if entry.steps and times[0] > schedule.start:
        raise InputError(
            f"has no value before t = {times[0]:g}",
            f"Begin the table at the start, t = {schedule.start:g}.",
        )
    return (forcing.steps if entry.steps else forcing.ramps)(times, values)


def check_bounds(entry: ParameterTable, values: list[float]) -> None:
    if entry.min is not None and min(values) < entry.min:
        raise InputError(
            f"is out of range: {min(values):g}", f"Give values of at least {entry.min:g}."
        )
    if entry.max is not None and max(values) > entry.max:
        raise InputError(
            f"is out of range: {max(values):g}", f"Give values of at most {entry.max:g}."
        )
