"""Ludwig's Figure 4: with many budworm, the isoclines part and every path ends in collapse."""

from drawing import save

import rdforest

plane = rdforest.equilibria("ludwig-fig5", {"initial.S": "K_S"}, hold={"B": 2.5e6})
save(rdforest.plot(plane.assign_attrs(title="The slow variables")), __file__)
