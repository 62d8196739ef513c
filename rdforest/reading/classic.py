"""The length that a netCDF-3 file should have. Its library reads what is missing as zeros.

The header is as in the NetCDF Users Guide, "File Format Specifications".
"""

import math
from typing import BinaryIO

# By the number of the type
_BYTES = (0, 1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8)


class _Header:
    def __init__(self, stream: BinaryIO, version: int) -> None:
        self._stream, self._width = stream, 8 if version == 5 else 4

    def number(self, width: int = 0) -> int:
        if len(raw := self._stream.read(width or self._width)) < (width or self._width):
            raise EOFError
        return int.from_bytes(raw, "big")

    def skip(self, item_bytes: int = 1) -> None:
        """Pass over a name, or the values of an attribute."""
        self._stream.seek(_padded(self.number() * item_bytes), 1)

    def entries(self) -> range:
        self.number(4)
        return range(self.number())

    def skip_attributes(self) -> None:
        for _ in self.entries():
            self.skip()
            self.skip(_BYTES[self.number(4)])


def _padded(size: int) -> int:
    return size + -size % 4


def full_length(stream: BinaryIO) -> int:
    """Of a stream at its start; 0 if it is not netCDF-3. Raises EOFError if its header is cut."""
    if (magic := stream.read(4)) not in (b"CDF\x01", b"CDF\x02", b"CDF\x05"):
        return 0
    header, lengths = _Header(stream, magic[3]), []
    records = header.number()
    # A file that was streamed does not count its records.
    records *= records not in (2**32 - 1, 2**64 - 1)
    for _ in header.entries():
        header.skip()
        lengths.append(header.number())
    header.skip_attributes()
    ends, in_records = [0], []
    for _ in header.entries():
        header.skip()
        shape = [lengths[header.number()] for _ in range(header.number())]
        header.skip_attributes()
        size = _BYTES[header.number(4)] * math.prod(filter(None, shape))
        header.number()
        end = header.number(4 if magic[3] == 1 else 8) + size
        if 0 in shape:
            in_records.append((end, size))
        else:
            ends.append(end)
    stride = sum(size if len(in_records) == 1 else _padded(size) for _, size in in_records)
    return max(ends + [end + (records - 1) * stride for end, _ in in_records if records])
