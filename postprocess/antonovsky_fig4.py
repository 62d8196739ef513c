"""Antonovsky's Figure 4: a phase portrait in each region of the young-tree pest's portrait."""

from drawing import save, share_legend, sheet

import rdforest

REGIONS = [
    ("0, no forest", 3, 5),
    ("1, a threshold", 1.4, 1.1),
    ("2, pest-free", 1.75, 0.7),
    ("3, coexistence", 6, 2),
    ("4, coexistence above a threshold", 3, 1.9),
    ("5 or 6, cycles", 8, 3.5),
    ("5 or 6, cycles above a threshold", 6, 3.2),
    ("7, collapse", 6, 3.5),
    ("8, collapse, with no coexistence state", 6, 5.5),
]
figure, panels = sheet(3, 3, projection="3d")
for axes, (name, rho, h) in zip(panels, REGIONS, strict=True):
    states = rdforest.equilibria(
        "pest-cycle", {"rho": rho, "h": h, "initial.v": 1.5, "initial.N": 0.3}
    )
    rdforest.plot(states, ax=axes, title=f"Region {name}\nρ = {rho}, h = {h}")
share_legend(figure, panels)
save(figure, __file__)
