"""Antonovsky's Figure 2: the portrait of a forest without pests, and a phase portrait per
region."""

from antonovsky import drawn
from drawing import save, tiled

import rdforest

_, portrait = drawn({}, {"rho": (0.1, 8), "h": (0.1, 5)}, "The forest alone", case="forest-edge")
figures = [portrait]
for number, rho in enumerate((2.4, 4.5, 7.5)):
    states = rdforest.equilibria("forest-edge", {"rho": rho, "h": 3, "initial.v": 1.5})
    figures.append(rdforest.plot(states.assign_attrs(title=f"Region {number}: ρ = {rho}, h = 3")))
save(tiled(figures, columns=2), __file__)
