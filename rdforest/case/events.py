"""From the [events.*] tables to events."""

from rdforest.case.schedule import MAX_RECORDS, Schedule, multiples
from rdforest.case.schema import EventTable
from rdforest.case.scope import Scope
from rdforest.errors import InputError, blame
from rdforest.model.events import Event
from rdforest.model.tokens import NAME


def build_event(name: str, table: EventTable, schedule: Schedule, scope: Scope) -> Event:
    key = f"events.{name}"
    with blame(key=key, file=scope.file_of(key)):
        if not NAME.fullmatch(name.replace("-", "_")):
            raise InputError(f"{name!r} cannot name an event", "Use letters, digits, _ and -.")
        if (table.when is None) == (table.at is None and table.every is None):
            raise InputError(
                "needs either a time or a condition, and not both",
                "Give 'at' or 'every', or else 'when'. A condition may include t.",
            )
        if not table.set and not table.stop and "stop" not in table.model_fields_set:
            remedy = 'Give set = { N = "0.1*N" } or stop = true; stop = false only records it.'
            raise InputError("does nothing", remedy)
        times = _times(table, schedule)
    changes = {}
    for species, text in table.set.items():
        scope.check_species(species, f"{key}.set.{species}")
        changes[species] = scope.at_an_instant(text, f"{key}.set.{species}", noise=True)
    condition, region = (
        None
        if text is None
        else scope.at_an_instant(text, f"{key}.{part}", noise=table.when is None)
        for part, text in (("when", table.when), ("region", table.region))
    )
    every = table.every if table.until is None or table.until >= schedule.end else None
    return Event(name, times, condition, region, changes, table.stop, table.note, every)


def _times(table: EventTable, schedule: Schedule) -> tuple[float, ...]:
    times = table.at or []
    if table.every:
        if len(times) > 1:
            raise InputError("has 'every' and several times", "Give 'at' the first time only.")
        last = schedule.end if table.until is None else min(table.until, schedule.end)
        first = times[0] if times else schedule.start
        if table.until is not None and table.until < first:
            raise InputError("'until' comes before the first time", "Give a later 'until'.")
        if (last - max(first, schedule.start)) / table.every > MAX_RECORDS:
            raise InputError(f"would happen over {MAX_RECORDS:,} times", "Give a longer 'every'.")
        times = multiples(first, table.every, last, schedule.start)[0 if times else 1 :]
    elif table.until is not None:
        raise InputError("has 'until' without 'every'", "Remove the one, or add the other.")
    return tuple(sorted({t for t in times if schedule.start <= t <= schedule.end}))
