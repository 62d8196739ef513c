"""Samarskaya's Figure 9: models A and B."""

from drawing import overlay, save

import rdforest

mortalities = {"model A": "natural", "model B": "competition"}
runs = {
    name: rdforest.run("samarskaya-fig9", {"model.mortality": m}) for name, m in mortalities.items()
}
save(overlay(runs, space=True), __file__)
