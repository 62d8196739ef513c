"""Saturating fertility, against the linear kind."""

from drawing import overlay, save

import rdforest

saturating = rdforest.run("fir-saturating")
linear = rdforest.run("antonovsky-fig11", {"time.end": 300})
save(overlay({"saturating": saturating, "linear": linear}), __file__)
