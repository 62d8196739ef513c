"""Antonovsky's Figure 11: an outbreak in balsam fir."""

from drawing import save

import rdforest

save(rdforest.plot(rdforest.run("antonovsky-fig11")), __file__)
