"""Reading text as people's editors save it."""

import codecs
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from rdforest.errors import InputError

MAX_BYTES = 1_000_000
Document = dict[str, Any]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """UTF-8, or what a byte-order mark declares; line ends and accents in one form."""
    try:
        with path.open("rb") as stream:
            raw = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"cannot be read: {error.strerror}", "Check the name and the permissions."
        ) from None
    if raw.startswith((b"CDF\x01", b"CDF\x02", b"\x89HDF")):
        raise InputError("is a netCDF file, not a case", "Give the case file, which is TOML text.")
    if len(raw) > MAX_BYTES:
        raise InputError(f"is larger than {MAX_BYTES:,} bytes", "Give a case file: it is short.")
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        # A code page cannot be told from its bytes, and a guess could change a name or a unit.
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"line {line} has a byte (0x{raw[error.start]:02x}) that is not valid UTF-8",
            "Save the file again with the encoding UTF-8.",
        ) from None
    if "\0" in text:
        raise InputError("is not plain text", "Save the file again with the encoding UTF-8.")
    return unicodedata.normalize("NFC", re.sub(r"\r\n?", "\n", text))


def read_toml(path: Path) -> Document:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1] if found else text.rstrip().split("\n")[-1]
        cause = "it is nested too deeply" if isinstance(error, RecursionError) else str(error)
        raise InputError(
            f"is not valid TOML: {cause}, in {line.strip()[:80]!r}", _remedy(line, cause)
        ) from None


def _remedy(line: str, cause: str) -> str:
    if "twice" in cause or "overwrite" in cause:
        return "Give each key and each [table] once."
    if re.search("[“”‘’−\u00a0]", line):
        return "Retype the typographic quotes, minus signs or spaces on that line as plain ones."
    if re.search(r"=\s*-?\d+,\d", line):
        return "Write decimals with a point, as in 0.5."
    if not line.partition("=")[0].isascii():
        return 'Put a name with letters beyond a-z in quotes, as in "ρ" = 6.'
    return 'Write one key = value to a line, with text and expressions in quotes: u = "h*v".'
