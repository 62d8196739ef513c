"""Antonovsky's Figure 9: portraits for a pest of old trees. The last has cycles, which he rules
out."""

from antonovsky import drawn
from drawing import save, tiled

vary = {"rho": (0.5, 10), "h": (0.3, 6)}
figures = [
    drawn({"alpha": 0, "C": growth}, vary, f"A pest of old trees, with ε/B = {2 / growth:.3g}")[1]
    for growth in (0.8, 1.25, 2.5)
]
save(tiled(figures, columns=2), __file__)
