"""Ludwig's Figure 2: the cusp, inside which a refuge and an outbreak are both stable."""

from drawing import save

import rdforest

portrait = rdforest.bifurcate("budworm-spread", vary={"Q": (1, 40), "R": (0.02, 0.9)})
save(rdforest.plot(portrait.assign_attrs(title="The budworm's cusp")), __file__)
