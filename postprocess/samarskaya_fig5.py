"""Samarskaya's Figure 5: models A, B and C."""

from drawing import overlay, save

import rdforest

mortalities = {"model A": "natural", "model B": "competition", "model C": "food-competition"}
runs = {
    name: rdforest.run("samarskaya-fig5", {"model.mortality": m}) for name, m in mortalities.items()
}
save(overlay(runs, space=True), __file__)
