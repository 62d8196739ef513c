"""What all analyses return: labelled data that says what it is and where it came from."""

import json
from collections.abc import Container, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from rdforest.arrays import Array
from rdforest.case.case import Case, problem_of
from rdforest.output.metadata import FORMAT_VERSION
from rdforest.version import __version__

if TYPE_CHECKING:
    import xarray


def provenance(case: Case) -> dict[str, Any]:
    return {"title": case.title or case.name, "case": case.to_toml()}


def labelled(
    analysis: str,
    variables: Mapping[str, Any],
    coordinates: Mapping[str, Any],
    notes: Iterable[str],
    **attributes: Any,
) -> "xarray.Dataset":
    """The import waits until here, since it takes longer than most analyses."""
    import xarray

    common = {
        "analysis": analysis,
        "notes": json.dumps(list(notes), ensure_ascii=False),
        "rdforest_version": __version__,
        "rdforest_format": np.int32(FORMAT_VERSION),
    }
    return xarray.Dataset(variables, coordinates, common | attributes)


def left_out(case: Case, taken: Container[str] = ()) -> list[str]:
    names = [event.name for event in problem_of(case).events if event.name not in taken]
    return [f"The events ({', '.join(names)}) play no part here."] if names else []


def padded(tables: Sequence[Array], columns: int) -> Array:
    """Tables of different lengths as one array, filled out with NaN."""
    whole = np.full((len(tables), max(map(len, tables), default=1) or 1, columns), np.nan)
    for place, table in zip(whole, tables, strict=True):
        place[: len(table)] = table
    return whole
