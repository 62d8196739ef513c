"""Cohort after cohort. The dotted lines are the restarts."""

from drawing import save

import rdforest

save(rdforest.plot(rdforest.run("ludwig-cohorts"), log=True), __file__)
