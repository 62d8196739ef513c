"""One tab's case and its run. The page calls these methods, one at a time."""

from collections.abc import Mapping, Sequence
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from rdforest.case.case import problem_of
from rdforest.errors import InputError, RdforestError
from rdforest.explorer.work.draft import Draft, from_file, from_upload
from rdforest.explorer.work.frames import Frame, make_frame
from rdforest.explorer.work.outline import Outline, edited, outline
from rdforest.explorer.work.playback import Playback
from rdforest.explorer.work.shapes import stroke
from rdforest.model.evaluate import evaluate
from rdforest.model.parser import parse


class Session:
    """`_draft` has the controls' present values. What was done during the run is kept apart, and
    joins it in `_case` as tables of steps and as events."""

    def __init__(self) -> None:
        self._steps: dict[str, list[list[float]]] = {}
        self._touches: list[dict[str, Any]] = []
        self._playback: Playback | None = None
        self._previous: Playback | None = None
        self._stale, self._dragged = True, False
        self._gesture: object = None

    def open(self, source: str, changes: Mapping[str, Any]) -> Outline:
        return self._afresh(from_file(source, changes))

    def upload(self, name: str, content: bytes) -> Outline:
        return self._afresh(from_upload(name, content))

    def _afresh(self, draft: Draft) -> Outline:
        found, self._previous = self._begin(draft), None
        return found

    def draft(self) -> Draft:
        return self._draft

    def _begin(self, draft: Draft) -> Outline:
        plain = draft.load()
        found = outline(draft, plain)
        self._draft, self._plain = draft, plain
        self.reset()
        return found

    def reset(self) -> None:
        self._set_aside(beyond=0)
        self._case, self._steps, self._touches = self._plain, {}, []
        self._playback, self._stale = None, True

    def _set_aside(self, beyond: int) -> None:
        """The run becomes the previous one, if it has records beyond that one to be compared with.

        The runs that a slider passes through on its way do not count.
        """
        if self._playback and self._playback.reached > beyond and not self._dragged:
            self._previous = self._playback
        self._dragged = False

    def change(self, values: Mapping[str, Any], gesture: object = None) -> Outline:
        """If the new case is refused, nothing changes. One drag of a slider is one `gesture`."""
        self._dragged = gesture is not None and gesture == self._gesture
        try:
            found, self._gesture = self._changed(values), gesture
        except RdforestError:
            self._dragged = False
            raise
        return found

    def _changed(self, values: Mapping[str, Any]) -> Outline:
        draft = self._draft
        for key, value in values.items():
            draft = edited(draft, self._plain, key, value)
        playback, (key, *others) = self._playback, values
        if (
            not playback
            or not problem_of(self._plain).grid.axes
            or others
            or key.startswith(("grid.", "space"))
        ):
            return self._begin(draft)
        steps = dict(self._steps)
        if playback.index > 0 and key != "time.end":
            if not (table := self._continued(key, values[key], playback.now.t)):
                return self._begin(draft)
            steps[key] = table
        case = _with_history(draft, steps, self._touches).load()
        if not playback.continues_into(case):
            return self._begin(draft)
        try:
            plain = draft.load()
        except InputError:
            # The new value suits the run as it is now, and not its start.
            first = {name.partition(".")[2]: table[0][1] for name, table in steps.items()}
            plain = (draft := draft.starting_with(first, case)).load()
        found = outline(draft, plain)
        self._draft, self._plain, self._case, self._steps = draft, plain, case, steps
        self._stale = True
        return found

    def _continued(self, key: str, value: Any, t: float) -> list[list[float]]:
        """The parameter's table of steps, if it can change in mid-run."""
        problem = problem_of(self._plain)
        known = problem.model.parameters.get(key.removeprefix("parameters."))
        if not known or known.formula.variables or isinstance(value, str):
            return []
        first = [[problem.schedule.start, float(evaluate(known.formula.tree, {}))]]
        return [*(each for each in self._steps.get(key, first) if each[0] < t), [t, value]]

    def touch(
        self, points: Sequence[Sequence[float]], radius: float, new: Mapping[str, Any]
    ) -> None:
        """Set species along a path, now."""
        assert self._playback
        grid = problem_of(self._plain).grid
        # A smaller brush could fall between the centres of the cells.
        radius = max(radius, 0.51 * float(np.linalg.norm([axis.spacing for axis in grid.axes])))
        region = stroke(points, radius)
        if not grid.habitat(
            np.broadcast_to(evaluate(parse(region), grid.coordinates()), grid.shape)
        ).any():
            raise InputError("that place is outside the habitat", "Click on the map.")
        event = {"at": self._playback.now.t, "region": region, "set": dict(new)}
        case = _with_history(self._draft, self._steps, [*self._touches, event]).load()
        self._case, self._touches, self._stale = case, [*self._touches, event], True

    def frame(self, advance: bool, playing: bool = False) -> Frame:
        if self._stale or not self._playback:
            playback = Playback(self._case, self._playback)
            self._set_aside(beyond=playback.index)
            self._playback, self._stale = playback, False
        elif advance and not self._playback.finished:
            self._playback.seek(self._playback.index + 1)
        return make_frame(self._playback, self._previous, playing)

    def seek(self, index: int) -> Frame:
        if self._stale:
            self.frame(False)
        assert self._playback
        self._playback.seek(index)
        return self.frame(False)

    def save(self, path: Path, ranges: Mapping[str, Any], log: bool) -> None:
        from rdforest.explorer.work.saving import save

        assert self._playback
        save(self._case, self._playback, path, ranges, log)


def _with_history(
    draft: Draft, steps: Mapping[str, list[list[float]]], touches: Sequence[dict[str, Any]]
) -> Draft:
    for key, table in steps.items():
        draft = draft.setting(key, {"steps": table})
    taken = draft.document.get("events", {})
    names = (name for number in count(1) if (name := f"brush{number}") not in taken)
    for name, event in zip(names, touches, strict=False):
        draft = draft.setting(f"events.{name}", event)
    return draft
