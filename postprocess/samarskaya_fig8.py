"""Samarskaya's Figure 8: model C for three diets."""

from drawing import overlay, save

import rdforest

runs = {f"α = {alpha}": rdforest.run("samarskaya-fig8", {"alpha": alpha}) for alpha in (0, 0.1, 1)}
save(overlay(runs, space=True), __file__)
