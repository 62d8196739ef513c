"""Antonovsky's Figure 15: the computed portrait for a pest of young trees."""

from antonovsky import drawn
from drawing import save

_, figure = drawn(
    {}, {"rho": (0.5, 10), "h": (0.3, 7)}, "A pest of young trees, at s = B = 1, ε = 2"
)
save(figure, __file__)
