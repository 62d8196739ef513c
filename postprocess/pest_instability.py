"""A short ripple grows while a long one dies, and without diffusion both die."""

from drawing import overlay, save

import rdforest

run = rdforest.run("pest-instability")
profiles = {
    "at the start": run.isel(time=0),
    "t = 30": run.isel(time=-1),
    "t = 30, without diffusion": rdforest.run("pest-instability", {"D0": 0}).isel(time=-1),
}
save(overlay(profiles, along="x"), __file__)
