"""Antonovsky's Figure 8: the time course, and the path in phase space."""

from drawing import overlay, save

import rdforest

save(overlay({"": rdforest.run("antonovsky-fig8")}, space=True), __file__)
