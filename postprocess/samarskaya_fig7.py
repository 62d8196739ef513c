"""Samarskaya's Figure 7: model C for three diets."""

from drawing import overlay, save

import rdforest

runs = {
    f"α = {alpha}": rdforest.run("samarskaya-fig7", {"alpha": alpha}) for alpha in (0.1, 0.2, 1)
}
save(overlay(runs, space=True), __file__)
