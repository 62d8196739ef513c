"""Ludwig's Figure 5, with R and the value at which the birds lose control."""

from drawing import overlay, save

import rdforest

figure = overlay({"": rdforest.run("ludwig-fig5")}, ["B", "S", "E", "R"])
figure.axes[-1].axhline(0.5, color="0.5", linestyle="--")
save(figure, __file__)
