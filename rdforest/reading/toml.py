"""Reading TOML, with the slips of a word processor put right."""

import re
import tomllib
from pathlib import Path
from typing import Any

from rdforest.errors import InputError
from rdforest.reading.text import MINUS_SIGNS, decode, read_bytes

MAX_BYTES, MAX_DEPTH = 1_000_000, 20
Document = dict[str, Any]

_STRING = r'''"""(?:\\.|[^\\])*?"{3,5}|\'\'\'.*?'{3,5}|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#[^\n]*'''
_SLIPS = re.compile(
    rf"(?P<kept>{_STRING})|[“„‘](?P<quoted>[^“”‘’\n]*)[”“’]|(?P<minus>[{MINUS_SIGNS}])"
    r"|(?P<space>[^\S\n\t ])|(?P<word>\w+)(?P<key>(?=[ \t\xa0]*[=.\]]))?",
    re.DOTALL,
)


def read_text(path: Path) -> str:
    return decode(read_bytes(path, MAX_BYTES)).text


def read_toml(path: Path, warnings: list[str] | None = None) -> Document:
    return parse_toml(read_bytes(path, MAX_BYTES), path.name, warnings)


def parse_toml(raw: bytes, name: str, warnings: list[str] | None) -> Document:
    if len(raw) > MAX_BYTES:
        raise InputError(f"is larger than {MAX_BYTES:,} bytes", "Check that it is the right file.")
    text, guessed = decode(raw)
    if guessed and warnings is not None:
        line = next(each for each in text.split("\n") if not each.isascii())
        warnings.append(
            f"{name} is not UTF-8, and was read as Windows-1252, which gives "
            f"{line.strip()[:60]!r}. If that is wrong, save it again as UTF-8."
        )
    text = _SLIPS.sub(_mended, text)
    _check_depth(text)
    try:
        return tomllib.loads(text)
    except ValueError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1] if found else text.rstrip().split("\n")[-1]
        raise InputError(
            f"is not valid TOML: {error}, in {line.strip()[:80]!r}", _remedy(line, str(error))
        ) from None


def _mended(match: re.Match[str]) -> str:
    """Each of these is an error in TOML, and has only one reading."""
    if match["quoted"] is not None:
        return '"' + match["quoted"].replace('"', '\\"') + '"'
    if match["minus"] or match["space"]:
        return "-" if match["minus"] else " "
    if word := match["word"]:
        if match["key"] is not None and not word.isascii():
            return f'"{word}"'
        return word.lower() if match["key"] is None and word.lower() in ("true", "false") else word
    return match[0]


def _check_depth(text: str) -> None:
    """The parser takes time as the square of a key's parts, and recurses into brackets."""
    bare, depth = re.sub(_STRING, "s", text, flags=re.DOTALL), 0
    dotted = re.search(rf"(?:\.[ \t]*[\w-]++[ \t]*+){{{MAX_DEPTH}}}", bare)
    for bracket in re.findall(r"[][{}]", bare):
        if (depth := depth + (1 if bracket in "[{" else -1)) > MAX_DEPTH:
            break
    if dotted or depth > MAX_DEPTH:
        raise InputError(f"is nested more than {MAX_DEPTH} deep", "Check its brackets and keys.")


def with_whole_numbers(text: str) -> str:
    """With 0.5 for .5 and 5.0 for 5., outside quotes."""
    bare = rf"(?P<kept>{_STRING})|(?<![\w.])(?P<start>\.(?=\d))|(?<![\w.])\d+\.(?![\w.])"
    return re.sub(bare, lambda m: m["kept"] or ("0." if m["start"] else f"{m[0]}0"), text)


def _remedy(line: str, cause: str) -> str:
    if "twice" in cause or "overwrite" in cause:
        return "Give each key and each [table] once."
    if re.search(r"=\s*-?\d+,\d", line):
        return "Write decimals with a point, as in 0.5, and no thousands separator."
    if (whole := with_whole_numbers(line)) != line:
        return f"TOML wants a digit on both sides of a point: {whole.strip()[:80]}"
    if "\\" in line:
        return "Write a path with /, or in single quotes: 'C:\\maps\\host.tif'."
    return 'Write one key = value to a line, with text and expressions in quotes: u = "h*v".'
