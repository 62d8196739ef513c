"""Two pests, the second arriving at t = 30."""

from drawing import save

import rdforest

save(rdforest.plot(rdforest.run("two-pests")), __file__)
