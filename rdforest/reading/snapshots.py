"""Copies of NumPy's, xarray's and pandas' data, in the forms that the readers of files give."""

import hashlib
import re
import sys
import weakref
from contextlib import suppress
from typing import Any

import numpy as np

from rdforest.errors import InputError
from rdforest.reading.held import Held, hold
from rdforest.reading.rasters.cf import axes_in
from rdforest.reading.sheets import MAX_CELLS, MAX_ROWS, cell_text, too_large

_VALID = ("valid_range", "valid_min", "valid_max")
_STORAGE = ("dtype", "scale_factor", "add_offset", "_FillValue", "_Unsigned")
_MAPPINGS = ("spatial_ref", "crs")
# The latest copy of each object lives at least as long as the object.
_LATEST: dict[int, Held] = {}


def is_a(value: Any, module: str, *kinds: str) -> bool:
    """Without importing the library: a caller who has such an object has done that."""
    library = sys.modules.get(module)
    return bool(library) and isinstance(value, tuple(getattr(library, kind) for kind in kinds))


def is_table(value: Any) -> bool:
    records = isinstance(value, np.ndarray) and bool(value.dtype.names)
    return records or is_a(value, "pandas", "DataFrame", "Series")


def is_labelled(value: Any) -> bool:
    return is_a(value, "xarray", "DataArray", "Dataset")


def snapshot(value: Any) -> Held:
    """Later changes to the caller's object do not reach the copy."""
    if is_table(value):
        held = _table(value)
    elif is_a(value, "xarray", "DataArray") and not (value.indexes or any(axes_in(value, True))):
        across = axes_in(value)[0]
        held = _array(value.transpose(..., *across).values)
    else:
        held = _dataset(value) if is_labelled(value) else _array(value)
    with suppress(TypeError):
        if id(value) not in _LATEST:
            weakref.finalize(value, _LATEST.pop, id(value), None)
        _LATEST[id(value)] = held
    return held


def shape_text(shape: tuple[int, ...]) -> str:
    return str(tuple(map(int, shape)))


def _held(kind: str, label: str, data: Any, *contents: Any) -> Held:
    digest = hashlib.sha256()
    for each in contents:
        plain = isinstance(each, np.ndarray) and each.dtype.kind != "O"
        listed = each.tolist() if isinstance(each, np.ndarray) and not plain else each
        digest.update(each.tobytes() if plain else repr(listed).encode())
    label = " ".join(re.sub(r"[^\w(), ]", "_", label).split())
    return hold(f"<{kind} {label} from Python, SHA-256 {digest.hexdigest()[:16]}>", data)


def _array(value: Any) -> Held:
    given = np.asanyarray(value)
    try:
        if given.dtype.kind not in "biufO":
            raise TypeError
        values = np.array(np.ma.filled(given.astype(np.float64), np.nan), order="C")
    except (TypeError, ValueError):
        raise InputError(f"is an array of {given.dtype}", "Give real numbers.") from None
    return _held("array", shape_text(values.shape), values, values)


def as_frame(value: Any) -> Any:
    """With the index as columns. One of dates with no name, or that of a Series, is `time`."""
    import pandas

    if isinstance(value, np.ndarray):
        return pandas.DataFrame(value)
    index = value.index
    if isinstance(value, pandas.Series):
        value = value.to_frame("value" if value.name is None else value.name)
        timed = True
    else:
        timed = isinstance(index, pandas.DatetimeIndex | pandas.PeriodIndex)
    if timed and index.names == [None]:
        value = value.rename_axis("time")
    named = [name for name in value.index.names if name is not None and name not in value.columns]
    return value.reset_index(named) if named else value


def _table(value: Any) -> Held:
    frame = as_frame(value)
    if len(frame) > MAX_ROWS or frame.size > MAX_CELLS:
        raise too_large()
    columns = [
        [cell_text(name).strip(), *map(_cell, column.tolist(), column.isna().tolist())]
        for name, column in frame.items()
    ]
    rows = list(map(list, zip(*columns, strict=True)))
    return _held("table", f"of {len(frame)} rows", rows, rows)


def _cell(value: Any, empty: bool) -> str:
    if empty:
        return ""
    value = value.start_time if is_a(value, "pandas", "Period") else value
    return cell_text(value.item() if isinstance(value, np.number | np.bool) else value)


def _dataset(value: Any) -> Held:
    import xarray

    kind, label = "Dataset", " ".join(map(str, getattr(value, "data_vars", ())))[:40]
    if isinstance(value, xarray.DataArray):
        name = "value" if value.name is None or value.name in value.coords else str(value.name)
        kind, label = "DataArray", f"{name[:40]} {shape_text(value.shape)}"
        value = value.to_dataset(name=name)
    mapping = next((each for each in _MAPPINGS if each in value.variables), "")
    copy = xarray.Dataset(
        {name: _variable(value.variables[name], mapping) for name in value.data_vars},
        {name: _variable(value.variables[name], "") for name in value.coords},
        value.attrs,
    )
    contents = [
        part
        for name, each in sorted(copy.variables.items(), key=lambda item: str(item[0]))
        for part in (name, each.dims, each.values, sorted(each.attrs.items()), each.encoding)
    ]
    return _held(kind, label, copy, *contents, sorted(copy.attrs.items()))


def _variable(given: Any, mapping: str) -> Any:
    import xarray

    attributes, values = dict(given.attrs), np.array(given.values)
    if attributes.get("scale_factor", 1) != 1 or attributes.get("add_offset", 0) != 0:
        raise InputError(
            "has a scale_factor or an add_offset that may not have been applied",
            "Open it with mask_and_scale=True, or remove those attributes.",
        )
    if values.dtype.kind in "MO":
        dates = xarray.Variable(given.dims, values, attributes)
        return xarray.coders.CFDatetimeCoder().encode(dates)
    if values.dtype.kind == "c":
        raise InputError(f"is an array of {values.dtype}", "Give real numbers.")
    values = values.astype(np.float32) if values.dtype in (np.bool, np.float16) else values
    # Arithmetic drops the encoding, and may leave a valid range that no longer holds.
    encoding = {key: given.encoding[key] for key in _STORAGE if key in given.encoding}
    for key in () if "dtype" in encoding else _VALID:
        attributes.pop(key, None)
    for key in ("_FillValue", "missing_value", "nodata"):
        if attributes.get(key) is not None and values.ndim and values.dtype.kind in "iuf":
            values = np.where(np.isin(values, attributes[key]), np.nan, values)
    if mapping := attributes.get("grid_mapping") or given.encoding.get("grid_mapping") or mapping:
        attributes["grid_mapping"] = mapping
    return xarray.Variable(given.dims, values, attributes, encoding)
