"""Yearly random parameters, against the same ones fixed at the middle of their ranges."""

from drawing import overlay, save

import rdforest

runs = {
    "drawn each year": rdforest.run("fir-random-years"),
    "fixed at mid-range": rdforest.run(
        "fir-random-years", {"f": 0.02, "h": 0.025, "eps": 1.25, "A": 0.006, "B": 1.11}
    ),
}
save(overlay(runs), __file__)
