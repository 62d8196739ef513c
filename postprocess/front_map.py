"""An outbreak in the wind: when it arrives, and how fast it goes each way."""

from drawing import save

import rdforest

front = rdforest.front(rdforest.run("windy-invasion"))
for direction in ("E", "W"):
    computed = rdforest.wave("windy-invasion", direction=direction).speed
    print(f"{direction}: measured {front.speeds.sel(direction=direction):.3f}, wave {computed:.3f}")
save(rdforest.plot(front), __file__)
