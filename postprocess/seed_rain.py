"""Seed rain founding a second forest island downwind."""

from drawing import save

import rdforest

save(rdforest.plot(rdforest.run("seed-rain"), species="v", times=[0, 15, 30, 45]), __file__)
