"""Writes the files in this folder. They are synthetic: the place is real, and nothing in it is."""

import datetime as dt
from pathlib import Path

import numpy as np
import rasterio
from scipy.integrate import solve_ivp
from scipy.ndimage import gaussian_filter

HERE, LEFT, TOP = Path(__file__).parent, 500_000, 5_012_000
generator = np.random.default_rng(4)


def smooth(width):
    noise = gaussian_filter(generator.normal(size=(120, 160)), width)
    return noise / noise.std()


# 1 water, 2 open land, 3 broadleaf, 4 conifer
relief, kind = smooth(6) + 0.3 * smooth(1.5), smooth(4)
cover = np.select([relief < -1.5, relief < -0.8, kind < -0.3], [1, 2, 3], 4).astype(np.uint8)
profile = {"width": 160, "height": 120, "count": 1, "dtype": "uint8", "compress": "deflate"}
transform = rasterio.Affine(100, 0, LEFT, 0, -100, TOP)
with rasterio.open(
    HERE / "synthetic-cover.tif", "w", crs="EPSG:32619", transform=transform, nodata=0, **profile
) as file:
    file.write(cover, 1)
    file.update_tags(comment="Synthetic land cover, made by make.py")

plan = np.zeros((12, 16), dtype=int)
plan[2:9, 6:9] = 1
header = f"ncols 16\nnrows 12\nxllcorner {LEFT}\nyllcorner {TOP - 12_000}\ncellsize 1000"
np.savetxt(HERE / "synthetic-spraying.asc", plan, "%d", header=header, comments="")

lines = ["# Synthetic weather, made by make.py", "date,temperature,eastward wind"]
for week in range(0, 6 * 53, 2):
    warmth = 6 - 13 * np.cos(2 * np.pi * (week - 3) / 52.18) + generator.normal(0, 1.5)
    date = dt.date(2020, 1, 1) + dt.timedelta(weeks=week)
    lines.append(f"{date},{warmth:.1f},{generator.normal(1.5, 1):.1f}")
(HERE / "synthetic-weather.csv").write_text("\n".join(lines) + "\n")

(HERE / "synthetic-finds.csv").write_text(
    "# Synthetic finds of the pest, made by make.py\nsite,lon,lat,larvae\n"
    "Mill road,-68.966,45.205,300\nNorth ridge,-68.950,45.240,80\n"
)


def stand(t, w):
    """forest-pest with h = 2.5 and eps0 = 1.8."""
    u, v, n = w
    return 6 * v - (v - 1) ** 2 * u - u - u * n, u - 2.5 * v, (u - 1.8) * n


times, mature = np.arange(0, 20.1, 0.5), 1 + (6 / 2.5 - 1) ** 0.5
course = solve_ivp(stand, (0, 20), [2.5 * mature, mature, 0.02], t_eval=times, rtol=1e-10, atol=0).y
trees, moths = course[1:] * [[1], [40]] * np.exp(0.15 * generator.normal(size=(2, len(times))))
lines = ["# Synthetic counts, made by make.py", "time,old trees,moths per trap"]
for index, t in enumerate(times):
    lines.append(f"{t:g},{f'{trees[index]:.3g}' * (index % 2 == 0)},{moths[index]:.3g}")
(HERE / "synthetic-counts.csv").write_text("\n".join(lines) + "\n")
