"""Keeping records in memory, in the form that the file would have."""

from typing import TYPE_CHECKING

import numpy as np

from rdforest.arrays import Array
from rdforest.case.case import Case
from rdforest.case.memory import require_memory, working_bytes
from rdforest.errors import blame
from rdforest.output.metadata import Attributes, global_attributes, record_bytes, variables

if TYPE_CHECKING:
    import xarray


class MemoryWriter:
    def __init__(self, case: Case) -> None:
        self._case, problem = case, case._problem
        records = len(problem.schedule.times)
        size = records * record_bytes(case) + working_bytes(problem)
        with blame(file=problem.file):
            remedy = "Give run() an output file, or write less often."
            require_memory(size, f"keeping {records:,} records", remedy, "output")
        self._times: list[float] = []
        self._values = [np.empty((records, *problem.shape_of(name))) for name in problem.written]
        self._attributes = global_attributes(case)

    def write(self, t: float, fields: list[Array]) -> None:
        for records, field in zip(self._values, fields, strict=True):
            records[len(self._times)] = field
        self._times.append(t)

    def close(self, outcome: Attributes) -> None:
        self._attributes |= outcome

    def dataset(self) -> "xarray.Dataset":
        import xarray

        axes = self._case._problem.grid.axes
        data = {"time": np.array(self._times)} | {axis.name: axis.centres for axis in axes}
        table = variables(self._case)
        for name, records in zip(self._case._problem.written, self._values, strict=True):
            shape = [len(data[dimension]) for dimension in table[name].dimensions]
            data[name] = records[: len(self._times)].reshape(shape)
        content = {
            name: xarray.Variable(dimensions, data[name], attributes, {"_FillValue": None})
            for name, (dimensions, attributes) in table.items()
        }
        return xarray.Dataset(content, attrs=self._attributes)
