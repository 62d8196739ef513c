"""How wide a stand must be for the budworm to live in it, and for an outbreak to last."""

from drawing import save

import rdforest

sizes = rdforest.critical_size("budworm-spread")
print(sizes[["kind", "width", "radius"]].to_dataframe())
save(rdforest.plot(sizes), __file__)
