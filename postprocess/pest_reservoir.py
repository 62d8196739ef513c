"""Immigration from a reservoir, and the shelter of a hostile edge."""

from drawing import save

import rdforest

save(rdforest.plot(rdforest.run("pest-reservoir"), times=[0, 2, 5, 8, 24]), __file__)
