"""What a step costs with more physics, as a multiple of a step of pest-invasion at 512²."""

import statistics

import rdforest
from rdforest.output.memory import MemoryWriter
from rdforest.runner import Run

CASES = {
    "`pest-invasion`": ("pest-invasion", {}),
    "a step of high order": ("pest-invasion", {"scheme.high_order": True, "time.step": 0.4}),
    "with a wind that diffusion resolves": ("pest-invasion", {"wind_x": 0.5, "wind_y": 0.25}),
    "in a mask with holes": ("pest-invasion", {"grid.mask": "sin(x)*sin(y) < 0.5"}),
    "with `host` diffusivity": ("pest-invasion", {"model.diffusivity": "host"}),
    "`windy-invasion`: `host-density` diffusivity and wind": ("windy-invasion", {}),
    "the same with m = 1.5": ("windy-invasion", {"m": 1.5}),
}


def nanoseconds(name: str, changes: dict) -> float:
    """For each cell and step."""
    case = rdforest.load_case(name, changes | {"output.times": []})
    run = Run(case, threads=None)
    run.into(MemoryWriter(case))
    return 1e9 * run.seconds.stepping / run.simulation.stepper.taken / 512**2


def main() -> None:
    rounds = [[nanoseconds(*each) for each in CASES.values()] for _ in range(7)]
    medians = [statistics.median(times) for times in zip(*rounds, strict=True)]
    print("| case | ns per cell and step | ratio |\n|---|---|---|")
    for label, median in zip(CASES, medians, strict=True):
        print(f"| {label} | {median:.1f} | {median / medians[0]:.1f} |")


if __name__ == "__main__":
    main()
