"""An outbreak as Ludwig saw it: the slow forest drags the fast budworm across its cusp."""

import numpy as np
from drawing import save
from matplotlib.figure import Figure

import rdforest

case = rdforest.load_case("ludwig-threshold")
orbit = rdforest.cycle(case).orbit
B, S, E = (orbit.sel(species=name).values for name in "BSE")
# The model's own definitions. Thin foliage lowers the carrying capacity Q.
alpha, r_B, beta, K, T_E, K_S, r_E, P = 1.11, 1.52, 43200, 335, 0.03, 25440, 0.92, 0.00195
R, Q = alpha * r_B * S / beta, K / alpha * E**2 / (T_E**2 + E**2)
outbreak = B / (alpha * S) > 1

figure = Figure((12, 5.2), layout="constrained")
fast, slow = figure.subplots(1, 2)
cusp = rdforest.bifurcate("budworm-spread", vary={"Q": (3, 400), "R": (0.005, 0.8)})
folds = cusp.curve_parameters[0].dropna("step").values.T
fast.fill(*folds, color="0.92", edgecolor="black", label="a refuge and an outbreak are both stable")
for axes, x, y in ((fast, Q, R), (slow, E, S)):
    axes.plot(x, y, color="C0", label="few budworm")
    axes.plot(np.where(outbreak, x, np.nan), y, color="C1", linewidth=2, label="outbreak")
    for time in (5, 20, 35, 42.5, 44.3):
        i = np.searchsorted(
            orbit.time, (time + float(orbit.time[S.argmin()])) % float(orbit.time[-1])
        )
        axes.annotate("", (x[i], y[i]), (x[i - 1], y[i - 1]), arrowprops={"arrowstyle": "-|>"})
fast.set(
    xscale="log", xlabel="Q", ylabel="R", xlim=(4, 400), ylim=(0, 0.8), title="The fast budworm"
)
fast.legend(frameon=False, loc="upper left")

e = np.linspace(0.002, 0.9999, 2000)
slow.plot(e, K_S * e, "k--", linewidth=1, label="dS/dt = 0")
for larvae, shade in ((2e4, "0.7"), (1e6, "0.45"), (B.max(), "0.1")):
    isocline = P * larvae * e / (T_E**2 + e**2) / (r_E * (1 - e))
    slow.plot(e, isocline, ":", color=shade, label=f"dE/dt = 0 at B = {larvae:.1e}")
slow.set(
    xlabel="energy reserve E", ylabel="branch area S", ylim=(0, 2.4 * K_S), title="The slow forest"
)
slow.legend(handles=slow.lines[2:], framealpha=1, loc=(0.3, 0.5))
save(figure, __file__)
