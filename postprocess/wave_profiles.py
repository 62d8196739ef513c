"""The computed wave of a pest, over the profile that a simulation reaches."""

from drawing import save

import rdforest

wave = rdforest.wave("pest-spread")
run = rdforest.run("pest-spread", {"time.end": 28})
front = rdforest.front(run)
print(f"computed {wave.speed:.5f}, measured {front.speed:.5f} ± {front.uncertainty:.5f}")

# Line the two up where the pest last crosses the front's level.
pest = wave.profile.sel(species="N")
crossing = pest.x.where(pest > front.level).max()
last = run.isel(time=-1, x=slice(None, None, 8))
figure = rdforest.plot(wave)
for axes, name in zip(figure.axes, wave.species.values, strict=True):
    axes.plot(last.x - front.position[-1] + crossing, last[name], "k.", label="simulated")
figure.axes[0].legend(frameon=False)
save(figure, __file__)
