"""Antonovsky's Figure 10: the outbreak that spraying sets off."""

from drawing import overlay, save

import rdforest

runs = {
    "80% killed in year 10": rdforest.run("antonovsky-fig10"),
    "left alone": rdforest.run("antonovsky-fig10", {"events.spraying.at": []}),
}
save(overlay(runs), __file__)
