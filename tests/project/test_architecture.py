import ast

import pytest
from support import ROOT

from rdforest import Case

LAYERS = [
    "version",
    "arrays",
    "errors",
    "resources",
    "progress",
    "reading",
    "model",
    "grid",
    "case",
    "engine",
    "output",
    "runner",
    "analysis",
    "studies",
    "plots",
    "explorer",
    "cli",
    "__main__",
]


PACKAGE = ROOT / "rdforest"
MODULES = sorted(set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"})


def imports(source, home):
    """The dotted paths within rdforest that a module in the package `home` imports."""
    found = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            found += [each.name.split(".") for each in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = home[: len(home) + 1 - node.level] if node.level else []
            base += node.module.split(".") if node.module else []
            found += [[*base, each.name] for each in node.names]
    return [tuple(path[1:]) for path in found if path[0] == "rdforest"]


@pytest.mark.parametrize(
    "source",
    [
        "import rdforest.cli",
        "import os, rdforest.cli.run as run",
        "from rdforest import cli",
        "def late():\n    from rdforest.cli.run import run",
        "from ..cli import app",
    ],
)
def test_every_form_of_import_is_seen(source):
    assert [path[0] for path in imports(source, ["rdforest", "grid"])] == ["cli"]


def test_imports_point_to_earlier_layers():
    for module in MODULES:
        parts = module.relative_to(ROOT).with_suffix("").parts
        for path in imports(module.read_text("utf-8"), list(parts[:-1])):
            assert path and path[0] in LAYERS[: LAYERS.index(parts[1]) + 1], (module, path)


def test_only_its_own_module_looks_inside_a_case():
    private = {name for name in Case.__annotations__ if name.startswith("_")}
    for module in set(MODULES) - {PACKAGE / "case" / "case.py"}:
        for node in ast.walk(ast.parse(module.read_text("utf-8"))):
            if isinstance(node, ast.Attribute) and node.attr in private:
                assert ast.unparse(node.value) == "self", (module, node.lineno)
