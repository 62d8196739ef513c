"""An outbreak advancing on the refuge state."""

from drawing import save

import rdforest

save(rdforest.plot(rdforest.run("budworm-spread")), __file__)
