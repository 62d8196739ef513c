"""Reading text as people's editors and spreadsheets save it."""

import codecs
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

from rdforest.errors import InputError

# What a number pasted from a paper may have for its minus sign.
MINUS_SIGNS = "−–‒‐‑﹣－"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY = {
    b"CDF\x01": "netCDF",
    b"CDF\x02": "netCDF",
    b"\x89HDF": "netCDF",
    b"PK\x03\x04": "zip",
    b"II*\0": "TIFF",
}


class Text(NamedTuple):
    """If `guessed`, the file was in a code page, which its bytes do not name."""

    text: str
    guessed: bool


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as stream:
            raw = stream.read(limit + 1)
    except (OSError, ValueError) as error:
        cause = f"cannot be read: {getattr(error, 'strerror', error)}"
        raise InputError(cause, "Check the name and the permissions.") from None
    if len(raw) > limit:
        raise InputError(f"is larger than {limit:,} bytes", "Check that it is the right file.")
    return raw


def decode(raw: bytes, code_page: str = "cp1252") -> Text:
    """UTF-8, UTF-16 or UTF-32, or else the code page; with line ends and accents in one form."""
    if kind := _BINARY.get(raw[:4]):
        raise InputError(
            f"is a {kind} file, where text was expected", "Check that it is the right file."
        )
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    # UTF-16 with no mark shows by the zeros in its plain letters.
    odd, even = raw[1:2000:2].count(0), raw[:2000:2].count(0)
    if encoding == "utf-8-sig" and max(odd, even) > len(raw[:2000]) / 4 > 10 * min(odd, even):
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    try:
        text, guessed = raw.decode(encoding), False
    except UnicodeDecodeError:
        text, guessed = raw.removeprefix(codecs.BOM_UTF8).decode(code_page, "replace"), True
    # Old Windows programs end a file with Ctrl-Z, and joined files have marks in the middle.
    text = text.rstrip("\x1a\0").replace("\ufeff", "").replace("\u200b", "")
    if "\0" in text:
        raise InputError("is not plain text", "Save the file again with the encoding UTF-8.")
    return Text(unicodedata.normalize("NFC", re.sub(r"\r+\n|[\r\x85\u2028]", "\n", text)), guessed)


def folded(name: str) -> str:
    """A name without what people vary: case, accents, and the spaces or signs between words."""
    letters = unicodedata.normalize("NFKD", name.casefold())
    bare = "".join(each for each in letters if not unicodedata.combining(each))
    return re.sub(r"[\s_.\-]+", " ", bare).strip()
