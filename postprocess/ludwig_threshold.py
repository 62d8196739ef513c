"""The relaxation cycle of Ludwig's equations 20-22."""

from drawing import save

import rdforest

save(rdforest.plot(rdforest.run("ludwig-threshold"), log=True), __file__)
