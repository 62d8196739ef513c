"""The source of kernels that evaluate the trees of engine/space, which read neighbouring cells."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from rdforest.engine.codegen.inputs import Lifted, lift
from rdforest.engine.codegen.loop import HEADER, Loop
from rdforest.engine.kernels.layout import SEGMENT_ROW
from rdforest.engine.space.mesh import JOINED, split_name
from rdforest.grid.grid import MASK
from rdforest.model.evaluate import evaluate
from rdforest.model.tree import Expr, names_in, postorder, rewrite

# These layers are kept as one byte to a cell.
FLAGS = (MASK, *JOINED)
_IMPORTS = """\
from rdforest.engine.kernels.native import bytes_at, integers_at
from rdforest.engine.kernels.power import power
"""
# The distances in memory to the cells two and one before, and one and two after, along each axis.
_STRIDES = {(k, offset): f"{'xy'[k]}{offset + 2}" for k in (0, 1) for offset in (-2, -1, 1, 2)}


class Summand(NamedTuple):
    """sign·tree, where the tree's offset `centre` along the axis is the cell being computed."""

    tree: Expr
    axis: int = 0
    centre: int = 0
    sign: int = 1


class Stored(NamedTuple):
    """A tree free of species and time, kept as an array. Each entry is for its cell `origin`."""

    tree: Expr
    axis: int
    origin: float

    @property
    def is_flag(self) -> bool:
        return split_name(self.tree.name)[1] in FLAGS


@dataclass
class Program:
    """`source` defines `kernel`. `reach` is the furthest that it reads from a cell."""

    constants: list[Expr]
    stored: list[Stored] = field(default_factory=list)
    source: str = ""
    reach: int = 1


def grid_program(outputs: Sequence[Sequence[Summand]], species: Sequence[str]) -> Program:
    """Writes the sum for each output to a row of `work`, for a run of cells."""
    lifted, meanings = _lift([each.tree for sums in outputs for each in sums], species)
    program, loop, roots = Program(lifted.constants), _loop(), iter(lifted.roots)
    arrays: dict[object, int] = {}

    def read(name: str, summand: Summand) -> str:
        node, axis = meanings[name], summand.axis
        offsets = {split_name(each)[0] for each in names_in(node)} - {None}
        offset = min(each for each in offsets if each is not None)
        if name.startswith("w"):
            array = f"at_address(species[{species.index(split_name(node.name)[1])}]"
        else:
            # What depends on one cell alone serves every offset and axis.
            key = _structure(node) if len(offsets) == 1 else (node, axis)
            if (index := arrays.setdefault(key, len(arrays))) == len(program.stored):
                program.stored.append(Stored(node, axis, offset))
            reader = "bytes_at" if program.stored[index].is_flag else "at_address"
            array = f"{reader}(stored[{index}]"
        steps = int(offset) - summand.centre
        program.reach = max(program.reach, abs(steps))
        pointer = loop.let(f"{array}, first + {_STRIDES.get((axis, steps), 0)})")
        return loop.let("np.float64({}[i])", pointer, per_cell=True)

    for row, summands in enumerate(outputs):
        total = "0.0"
        for summand, root in zip(summands, roots, strict=False):
            names = {n: read(n, summand) for n in sorted(names_in(root) & meanings.keys())}
            (value,) = loop.evaluate([root], names | {"t": "t"})
            total = loop.let("{} + {}" if summand.sign > 0 else "{} - {}", total, value)
        loop.store(row * SEGMENT_ROW, total)
    program.source = _source(loop, list(_STRIDES.values()))
    return program


def list_program(tree: Expr, species: Sequence[str]) -> tuple[Program, list[float]]:
    """Adds the tree to entries of `work`, for a run of places from a list.

    Its arrays are the entries, the cells at each of the offsets returned, and what is stored.
    """
    lifted, meanings = _lift([tree], species)
    loop, names = _loop(), {"t": "t"}
    living = {name: split_name(node.name) for name, node in meanings.items() if name[0] == "w"}
    offsets = sorted({offset or 0.0 for offset, _ in living.values()})

    def entry(reader: str, index: int) -> str:
        return loop.let("{}[i]", loop.let(f"{reader}(stored[{index}], first)"), per_cell=True)

    for name, (offset, bare) in living.items():
        values = loop.let(f"at_address(species[{species.index(bare)}], 0)")
        names[name] = loop.let(
            "{}[{}]", values, entry("integers_at", 1 + offsets.index(offset or 0))
        )
    for k in range(len(lifted.fields)):
        names[f"p{k}"] = entry("at_address", 1 + len(offsets) + k)
    (value,), target = loop.evaluate(lifted.roots, names), entry("integers_at", 0)
    loop.inside.append(f"work[{target}] += {value}")
    stored = [Stored(node, 0, 0) for node in lifted.fields]
    return Program(lifted.constants, stored, _source(loop, [])), offsets


def _lift(roots: list[Expr], species: Sequence[str]) -> tuple[Lifted, dict[str, Expr]]:
    """Also the node that each of the lifted names of arrays stands for."""
    # A power costs more than all the rest of a flux, and its exponent is often left at 1.
    for node in reversed(postorder(*roots)):
        if node.op == "^" and not names_in(node.args[1]) and evaluate(node.args[1], {}) == 1:
            return _lift(rewrite(roots, {node: node.args[0]}), species)
    nodes = {node.name: node for node in postorder(*roots) if split_name(node.name)[0] is not None}
    living = sorted(name for name in nodes if split_name(name)[1] in species)
    living.sort(key=lambda name: species.index(split_name(name)[1]))
    lifted = lift(roots, living, [name for name in nodes if name not in living])
    meanings = {f"w{i}": nodes[name] for i, name in enumerate(living)}
    return lifted, meanings | {f"p{k}": node for k, node in enumerate(lifted.fields)}


def _structure(root: Expr) -> tuple[object, ...]:
    """Equal for trees that are one formula at different offsets."""
    places = {node: index for index, node in enumerate(postorder(root))}
    return tuple(
        node
        if node.op == "number"
        else (node.op, node.value, split_name(node.name)[1], *(places[arg] for arg in node.args))
        for node in places
    )


def _loop() -> Loop:
    loop = Loop({"^": "power({0}, {1})"})
    loop.ahead += [
        "species, stored = integers_at(species_at, 0), integers_at(stored_at, 0)",
        "constants, work = at_address(constants_at, 0), at_address(work_at, 0)",
    ]
    return loop


def _source(loop: Loop, strides: list[str]) -> str:
    names = ["t", "species_at", "stored_at", "constants_at", "work_at", "first", "n", *strides]
    signature = f"i8(f8{', i8' * (len(names) - 1)})"
    return HEADER + _IMPORTS + loop.function("kernel", signature, ", ".join(names))
