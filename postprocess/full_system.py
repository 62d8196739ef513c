"""The full system in 2D."""

from drawing import save

import rdforest

save(rdforest.plot(rdforest.run("full-system"), times=[0, 5, 8, 12]), __file__)
