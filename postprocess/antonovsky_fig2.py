"""Antonovsky's Figure 2: the portrait of a forest without pests, and a phase portrait per
region."""

from antonovsky import drawn
from drawing import save, share_legend, sheet

import rdforest

figure, (first, *panels) = sheet(2, 2)
drawn({}, {"rho": (0.1, 8), "h": (0.1, 5)}, "The forest alone", case="forest-edge", ax=first)
for number, (axes, rho) in enumerate(zip(panels, (2.4, 4.5, 7.5), strict=True)):
    states = rdforest.equilibria("forest-edge", {"rho": rho, "h": 3, "initial.v": 1.5})
    rdforest.plot(states, ax=axes, title=f"Region {number}: ρ = {rho}, h = 3")
share_legend(figure, [first, *panels])
save(figure, __file__)
