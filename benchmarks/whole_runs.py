"""Wall time and peak memory of the command as a whole process. Needs Linux or macOS."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time

ANALYSES = [
    "equilibria ludwig-control",
    "dispersion full-system",
    "wave forest-edge",
    "wave pest-invasion",
    "wave windy-invasion",
]
CONTINUATIONS = [
    "cycle ludwig-threshold",
    "bifurcate pest-cycle --vary h=1.5:7",
    "bifurcate pest-cycle --vary rho=1:10 --vary h=1:7",
]
PLANAR = ["pest-invasion", "windy-invasion", "full-system", "landscape", "seed-rain"]


def measure(folder: str, *arguments: str) -> tuple[float, float]:
    """Seconds, and peak resident memory in GB."""
    began = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "rdforest", *arguments],
        cwd=folder, env=os.environ | {"RDFOREST_CACHE": folder}, stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )  # fmt: skip
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"rdforest {' '.join(arguments)} failed")
    return time.perf_counter() - began, usage.ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e9 / 1024
    )


def invasion(cells: int, *settings: str) -> list[str]:
    settings = (f"grid.x.cells={cells}", f"grid.y.cells={cells}", *settings)
    return ["run", "pest-invasion", "--overwrite", *(f"--set={each}" for each in settings)]


def output_shares(folder: str, case: str) -> tuple[float, float, float]:
    """The seconds that writing takes, and their share of the whole process and of stepping."""
    line = [sys.executable, "-m", "rdforest", "run", case, "--overwrite", "--json"]
    began = time.perf_counter()
    environment = os.environ | {"RDFOREST_CACHE": folder}
    done = subprocess.run(line, cwd=folder, env=environment, capture_output=True, check=True)
    whole, seconds = time.perf_counter() - began, json.loads(done.stdout)["seconds"]
    return seconds["output"], seconds["output"] / whole, seconds["output"] / seconds["stepping"]


def first_runs() -> list[float]:
    """With an empty cache; short ones with a new model and with other numbers; and a whole one."""
    lines = [invasion(512), invasion(256, "time.end=1", "model.mortality=natural+competition")]
    lines += [invasion(256, "time.end=1", "h=2.2"), invasion(512, "h=2.2")]
    with tempfile.TemporaryDirectory() as folder:
        return [measure(folder, *each)[0] for each in lines]


def main() -> None:
    medians = map(statistics.median, zip(*(first_runs() for _ in range(3)), strict=True))
    labels = ("The first run", "a short one, new model", "a short one, new numbers", "whole")
    print(
        *(f"{label}: {each:.1f} s" for label, each in zip(labels, medians, strict=True)), sep="; "
    )
    runs = [
        ("`rdforest --help`", ["--help"], 5),
        *((f"`{line}`", line.split(), 3) for line in ANALYSES),
        *((f"`{line}`", line.split(), 1) for line in CONTINUATIONS),
    ]
    print("| run | seconds | peak memory (GB) |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for label, arguments, repeats in runs:
            seconds, memory = zip(
                *(measure(folder, *arguments) for _ in range(repeats)), strict=True
            )
            print(f"| {label} | {statistics.median(seconds):.2f} | {max(memory):.2f} |", flush=True)
        print("\n| case | writing (s) | of the process | of stepping |\n|---|---|---|---|")
        for case in PLANAR:
            runs = [output_shares(folder, case) for _ in range(4)][1:]
            seconds, whole, stepping = map(statistics.median, zip(*runs, strict=True))
            print(f"| `{case}` | {seconds:.2f} | {whole:.0%} | {stepping:.0%} |", flush=True)


if __name__ == "__main__":
    main()
