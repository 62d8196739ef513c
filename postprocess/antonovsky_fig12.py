"""Antonovsky's Figure 12: the same invasion, with and without the drift in ρ and h."""

from drawing import overlay, save

import rdforest

runs = {
    "polluted": rdforest.run("antonovsky-fig12"),
    "clean": rdforest.run("antonovsky-fig12", {"rho": 6, "h": 2}),
}
save(overlay(runs, ["rho", "h", "v", "N"]), __file__)
