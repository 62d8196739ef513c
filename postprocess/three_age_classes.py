"""Three age classes, for slow and for quick maturing."""

from drawing import overlay, save

import rdforest

runs = {f"g = {g}": rdforest.run("three-age-classes", {"g": g}) for g in (1.5, 15)}
save(overlay(runs), __file__)
