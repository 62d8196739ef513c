"""Antonovsky's Figure 6: the time course, and the path in phase space."""

from drawing import overlay, save

import rdforest

save(overlay({"": rdforest.run("antonovsky-fig6")}, space=True), __file__)
