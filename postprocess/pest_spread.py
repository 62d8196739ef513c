"""The outbreak at t = 12, under each of Samarskaya's four diffusivities."""

from drawing import overlay, save

import rdforest

choices = ("constant", "host", "density", "host-density")
runs = {
    name: rdforest.run("pest-spread", {"model.diffusivity": name}).isel(time=-1) for name in choices
}
save(overlay(runs, along="x"), __file__)
