"""Ludwig's Figure 1: equilibria lie where growth per head meets the loss to predators."""

import numpy as np
from drawing import save
from matplotlib.figure import Figure

import rdforest

R, Q = 0.45, 10
states = rdforest.equilibria("budworm-spread", {"R": R, "Q": Q}).isel(equilibrium=slice(1, None))
figure = Figure((7.5, 4.5), layout="constrained")
axes, mu = figure.subplots(), np.linspace(0, Q, 400)
axes.plot(mu, R * (1 - mu / Q), label="growth, R(1 − μ/Q)")
axes.plot(mu, mu / (1 + mu**2), label="predation, μ/(1 + μ²)")
for name, value, verdict in zip(
    ("μ₋", "μc", "μ₊"), states.state[:, 0], states.stability, strict=True
):
    height, face = R * (1 - value / Q), "black" if verdict == "stable" else "white"
    axes.plot(value, height, "o", color="black", markerfacecolor=face)
    axes.annotate(name, (value, height), (6, 6), textcoords="offset points")
axes.set(xlabel="scaled density μ", ylabel="rate per head", title=f"R = {R}, Q = {Q}", xlim=(0, Q))
axes.legend(frameon=False)
save(figure, __file__)
