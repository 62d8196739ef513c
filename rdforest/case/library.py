"""Finding the built-in models and the shipped cases."""

from contextlib import suppress
from pathlib import Path

from rdforest.errors import InputError, suggest
from rdforest.reading.toml import read_toml

_PACKAGE = Path(__file__).parent.parent
TEMPLATE = _PACKAGE / "case" / "template.toml"


def builtin_models() -> dict[str, Path]:
    return _by_name(_PACKAGE / "model" / "builtin")


def shipped_cases() -> dict[str, Path]:
    # A wheel carries the cases inside the package; a checkout has them beside it.
    return _by_name(_PACKAGE / "case" / "shipped") or _by_name(_PACKAGE.parent / "cases")


def _by_name(folder: Path) -> dict[str, Path]:
    return dict(sorted((path.stem, path) for path in folder.glob("*.toml")))


def find_case(case: str | Path) -> Path:
    """A file of that name, else the shipped case of that name, else the file with .toml added."""
    shipped = shipped_cases()
    path, completed = Path(case).expanduser(), Path(f"{case}.toml").expanduser()
    try:
        if path.exists() and not path.is_dir():
            return path
        if str(case) in shipped:
            return shipped[str(case)]
        if completed.is_file():
            return completed
    except OSError as error:
        raise InputError(str(error.strerror), "Check the path.", file=str(case)) from None
    if str(case) in builtin_models():
        users = [
            name
            for name, each in shipped.items()
            if read_toml(each).get("model", {}).get("name") == str(case)
        ]
        remedy = f'Write a case that names it: [model] name = "{case}".'
        if users:
            remedy += f" These shipped cases do: {', '.join(users)}."
        raise InputError("is a built-in model, not a case", remedy, file=str(case))
    raise InputError(
        "there is no such case file or shipped case",
        "Check the path. " + suggest(path.stem, shipped, "shipped cases"),
        file=str(case),
    )


def passed_over(case: str) -> list[str]:
    """A warning if the name gives a shipped case, though the user has another of that name."""
    own, shipped = Path(f"{case}.toml"), shipped_cases().get(case)
    with suppress(OSError):
        if shipped and find_case(case) == shipped and _words(own) != _words(shipped):
            return [f"This is the shipped case {case}, not your {own}. For yours, write {own}."]
    return []


def _words(path: Path) -> list[bytes]:
    return path.read_bytes().split()
