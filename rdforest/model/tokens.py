"""Splitting the text of an expression into numbers, names and signs."""

import re
import unicodedata
from typing import NamedTuple

from rdforest.errors import InputError

MAX_LENGTH = 10_000
NAME = re.compile(r"[^\W\d]\w*")

_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{NAME.pattern})"
    r"|(?P<sign>\*\*|<=|>=|==|!=|[-+*/%^<>(),])"
    r"|(?P<stray>\S))"
)
# What a formula pasted from a paper brings with it.
_TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "≤": "<=", "≥": ">=", "²": "^2", "³": "^3"}
)
_HINTS = {
    "=": "To compare, write '=='. Give only the right-hand side of an equation.",
    "&": "Write 'and'.",
    "|": "Write 'or', or abs(...) for an absolute value.",
    "!": "Write 'not'.",
    "[": "Group with round brackets.",
}


class Token(NamedTuple):
    kind: str
    text: str
    column: int


def tokenize(text: str) -> list[Token]:
    """The tokens of the text, followed by one of kind "end"."""
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"the expression has {len(text):,} characters, and the limit is {MAX_LENGTH:,}",
            "Name parts of it under [parameters].",
        )
    text = unicodedata.normalize("NFC", text).translate(_TYPOGRAPHY).rstrip()
    tokens = []
    for match in _TOKEN.finditer(text):
        kind = str(match.lastgroup)
        word, column = match[kind], match.start(kind) + 1
        if kind == "stray":
            general = "An expression is arithmetic on numbers, names and functions; it is not code."
            raise InputError(
                f"{word!r} at character {column} has no meaning in an expression",
                _HINTS.get(word, general),
            )
        tokens.append(Token(kind, "^" if word == "**" else word, column))
    return [*tokens, Token("end", "", len(text) + 1)]
