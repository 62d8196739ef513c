"""Ludwig's Figure 3: with few budworm, the forest has a stable state D beyond the saddle C."""

from drawing import save

import rdforest

plane = rdforest.equilibria("ludwig-fig5", {"initial.S": "K_S"}, hold={"B": 5e5})
save(rdforest.plot(plane.assign_attrs(title="The slow variables")), __file__)
