"""What 40,000 small invasions come to, under the curves that `bifurcate` computes."""

import numpy as np
from drawing import save
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

import rdforest

ranges = {"rho": (2, 10), "h": (0.5, 7)}
found = rdforest.sweep(
    "pest-outcomes",
    {"time.end": 600, "time.tolerance": 1e-4, "output.every": 0.5},
    vary={"initial.N": [0, 0.005]} | {name: (*ends, 200) for name, ends in ranges.items()},
    keep="extinction,period",
)
alone, invaded = (found.isel({"initial.N": k}) for k in (0, 1))
signs = {
    "no forest": alone.extinction_v,
    "collapse": invaded.extinction_v,
    "cycles": invaded.period,
    "pest-free": invaded.extinction_N,
}
outcomes = np.select([each.notnull() for each in signs.values()], range(4), 4)

figure = Figure((7.5, 5), layout="constrained")
axes = figure.add_subplot(xlabel="fertility ρ", ylabel="mortality h", title=found.attrs["title"])
colours = ListedColormap(["0.85", "#f0b49a", "#f5dc8c", "#a6dcc4", "#a9cfe8"])
mesh = axes.pcolormesh(found.rho, found.h, outcomes.T, cmap=colours, vmin=-0.5, vmax=4.5)
figure.colorbar(mesh).set_ticks(range(5), labels=[*signs, "coexistence"])
for curve in rdforest.bifurcate("pest-outcomes", vary=ranges).curve_parameters:
    axes.plot(*curve.T, color="0.1", linewidth=0.8)
save(figure, __file__)
