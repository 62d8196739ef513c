"""The hysteresis loop, drawn over the curve of equilibria."""

import numpy as np
from drawing import save
from matplotlib.figure import Figure

import rdforest

run = rdforest.run("budworm-hysteresis")
figure = Figure((10.5, 4), layout="constrained")
figure.suptitle(run.attrs["title"])
course, loop = figure.subplots(1, 2, sharey=True)
course.plot(run.time, run.N)
course.set(xlabel="time", ylabel="budworm, N")
n = np.linspace(0, 10.5, 400)
loop.plot(n / (1 + n**2) / (1 - n / 12), n, color="0.7", label="equilibria")
loop.plot(run.R, run.N, label="the run")
settled = run.sel(time=[199, 399, 599, 799])
loop.plot(settled.R, settled.N, "o", color="C0", label="where it rests")
loop.set(xlabel="R", xlim=(0.1, 0.7))
figure.legend(loc="outside lower right", ncols=3, frameon=False)
save(figure, __file__)
