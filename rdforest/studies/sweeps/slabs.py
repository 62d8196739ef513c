"""A run of members as rectangular parts of an array."""

import math
from collections.abc import Iterator, Sequence


def slabs(shape: Sequence[int], first: int, stop: int) -> Iterator[tuple[tuple[slice, ...], slice]]:
    """For the flat indices from `first` to `stop`: each part, and its place among those indices."""
    done = first
    while done < stop:
        strides = [math.prod(shape[k + 1 :]) for k in range(len(shape))]
        axis = next(k for k, each in enumerate(strides) if done % each == 0 and done + each <= stop)
        place = [done // each % size for each, size in zip(strides, shape, strict=True)]
        count = min((stop - done) // strides[axis], shape[axis] - place[axis])
        ends = [*(each + 1 for each in place[:axis]), place[axis] + count, *shape[axis + 1 :]]
        size = count * strides[axis]
        yield tuple(map(slice, place, ends)), slice(done - first, done - first + size)
        done += size
