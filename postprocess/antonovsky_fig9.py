"""Antonovsky's Figure 9: portraits for a pest of old trees. The last has cycles, which he rules
out."""

from antonovsky import drawn
from drawing import save, share_legend, sheet

vary = {"rho": (0.5, 10), "h": (0.3, 6)}
figure, panels = sheet(1, 3)
figure.set_size_inches(20, 7)
for axes, growth in zip(panels, (0.8, 1.25, 2.5), strict=True):
    title = f"A pest of old trees, with ε/B = {2 / growth:.3g}"
    drawn({"alpha": 0, "C": growth}, vary, title, ax=axes)
share_legend(figure, panels)
save(figure, __file__)
