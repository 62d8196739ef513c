"""Samarskaya's Figure 6: models A and C."""

from drawing import overlay, save

import rdforest

mortalities = {"model A": "natural", "model C": "food-competition"}
runs = {
    name: rdforest.run("samarskaya-fig6", {"model.mortality": m}) for name, m in mortalities.items()
}
save(overlay(runs, space=True), __file__)
