"""As old trees die sooner, the pest's diffusion makes ever longer waves grow."""

import numpy as np
from drawing import save
from matplotlib.figure import Figure

import rdforest

figure = Figure((7.5, 4.5), layout="constrained")
axes = figure.subplots()
axes.axhline(0, color="0.7", linewidth=1)
for h in (1.8, 2, 2.2, 2.5):
    found = rdforest.dispersion("pest-instability", {"h": h}, wavenumbers=np.linspace(0, 12, 400))
    axes.plot(found.wavenumber, found.growth.isel(equilibrium=-1), label=f"h = {h}")
axes.set(xlabel="wavenumber k", ylabel="growth rate", title="Ripples on the coexistence")
axes.legend(frameon=False)
save(figure, __file__)
