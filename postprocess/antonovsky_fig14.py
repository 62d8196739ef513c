"""Antonovsky's Figure 14: the separatrix cycles at points along the line P."""

from drawing import save
from matplotlib.figure import Figure

import rdforest

figure = Figure((8, 5.5), layout="constrained")
axes = figure.subplots()
for rho in (3, 4, 6, 8, 10):
    diagram = rdforest.bifurcate("pest-cycle", {"rho": rho}, vary={"h": (2.05, 0.9 * rho)})
    point = diagram.isel(point=diagram.point_kind == "connection").squeeze("point")
    orbit = point.point_orbit.dropna("node")
    # The way back, from the lower saddle to the upper, lies in the plane without the pest.
    closed = orbit.isel(node=[*range(orbit.sizes["node"]), 0])
    label = f"ρ = {rho}, h = {point.point_parameters.item():.5f}"
    axes.plot(closed.sel(species="v"), closed.sel(species="N"), label=label)
axes.set(xlabel="old trees", ylabel="pest", title="Separatrix cycles")
axes.legend(frameon=False)
save(figure, __file__)
