"""The suite's figure of error against time."""

import math
from pathlib import Path

from matplotlib.figure import Figure
from solvers.problems import PROBLEMS

_COLOURS = {"rdforest": "#0072B2", "Devito": "#D55E00", "py-pde": "#009E73", "SciPy": "#777777"}


def _points(row: dict) -> list[tuple[float, float]]:
    """The run in the table, and those clearly more exact. The rest were only the search for it."""
    points = [(row["seconds"], row["error"])]
    for seconds, error in row["curve"]:
        if error < points[-1][1] / 3:
            points.append((seconds, error))
    return points


def draw(results: dict[str, dict], target: float, path: Path) -> None:
    rows, lines = math.ceil(len(results) / 3), {solver: {} for solver in _COLOURS}
    figure = Figure(figsize=(11, 3.1 * rows + 0.8), layout="constrained")
    for index, (name, result) in enumerate(results.items(), 1):
        axes = figure.add_subplot(rows, 3, index)
        axes.set(title=PROBLEMS[name].title.replace("`", ""), xlabel="seconds", ylabel="error")
        axes.axhline(target, color="0.8", linewidth=1)
        for row in result["rows"]:
            known, label = lines[row["solver"]], f"{row['solver']}, {row['method']}"
            marker = "os^Dv"[[*known, label].index(label)]
            style = {"marker": marker, "markersize": 5, "color": _COLOURS[row["solver"]]}
            (known[label],) = axes.loglog(*zip(*_points(row), strict=True), linewidth=1, **style)
        low, high = axes.get_xlim()
        axes.set_xlim(low / 1.5, max(high * 1.5, 40 * low))
        axes.tick_params(which="minor", labelbottom=False, labelleft=False)
    legend = {label: line for known in lines.values() for label, line in known.items()}
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=4)
    figure.savefig(path, dpi=100)
