"""The colour of each species, the same in every figure and in the explorer.

Lines have colours of Okabe and Ito and of Tol, which the colour-blind can tell apart. Maps have
Brewer's scales, which darken steadily. Only trees are green.
"""

import re
from collections.abc import Mapping
from itertools import cycle
from typing import NamedTuple

GREEN, BLUE, RED, PINK, ORANGE, SKY = (
    "#009E73",
    "#0072B2",
    "#D55E00",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
)
# For lines that are no species
CYCLE = (BLUE, RED, "#000000", SKY, ORANGE, PINK)
# For amounts that are no species. Its lightness falls evenly, and it has no green.
SCALE = "magma_r"
# For lines and dots in an order, of which none may be too pale to see
ORDERED = "cividis"

_TREES = ((GREEN, "YlGn"), ("#004488", "PuBu"), (SKY, "GnBu"))
_OTHERS = ((RED, "OrRd"), (PINK, "RdPu"), (ORANGE, "YlOrBr"), ("#332288", "Purples"))
_TREE = re.compile(
    r"(tree|forest|wood|woodland|stand|host|seedling|sapling|stem|branch|branche|foliage|needle"
    r"|canopy|vegetation|plant|fir|spruce|pine|larch|oak|beech|birch|ash|ashe|elm|conifer)s?"
)
_MEASURE = re.compile(r"area|density|biomass|cover|volume|basal|surface|mass|\d+")


class Colour(NamedTuple):
    line: str
    scale: str
    tree: bool


def is_tree(label: str) -> bool:
    """By the last noun: "young trees" are, but not a "tree borer" or "beetles in trees"."""
    text = re.sub(r"^(density|biomass|number|cover|area) of ", "", label.lower())
    head = re.split(r"[,(]| (?:of|in|on|per|at|from|with|that) ", text)[0]
    words = [word for word in re.findall(r"[^\W\d_]+", head) if not _MEASURE.fullmatch(word)]
    return bool(words and _TREE.fullmatch(words[-1]))


def species_colours(long_names: Mapping[str, str]) -> dict[str, Colour]:
    kinds = {True: cycle(_TREES), False: cycle(_OTHERS)}
    trees = {name: is_tree(label or name) for name, label in long_names.items()}
    return {name: Colour(*next(kinds[tree]), tree) for name, tree in trees.items()}
