"""Partial control prolongs the outbreak. Without it the stand dies in about three years."""

from drawing import overlay, save

import rdforest

runs = {
    "with control": rdforest.run("ludwig-control"),
    "without": rdforest.run("ludwig-control", {"control": 0}),
}
save(overlay(runs), __file__)
