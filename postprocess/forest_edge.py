"""A forest edge advancing over bare ground."""

from drawing import save

import rdforest

save(rdforest.plot(rdforest.run("forest-edge")), __file__)
