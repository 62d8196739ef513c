import re

from support import ROOT

LAYERS = [
    "version",
    "arrays",
    "errors",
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


def test_imports_point_to_earlier_layers():
    package = ROOT / "rdforest"
    for path in set(package.rglob("*.py")) - {package / "__init__.py"}:
        layer = path.relative_to(package).parts[0].removesuffix(".py")
        for imported in re.findall(r"from rdforest\.(\w+)", path.read_text("utf-8")):
            assert LAYERS.index(imported) <= LAYERS.index(layer), path
