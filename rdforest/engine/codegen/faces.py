"""Formulas at cells and at faces: diffusivities, velocities and carriers."""

from collections.abc import Callable

from rdforest.engine.codegen.inputs import Lifted
from rdforest.engine.codegen.loop import HEADER, Loop
from rdforest.model.tree import postorder

_SIGNATURE = "i8(CPointer(i8), CPointer(f8), f8, f8, i8, i8, i8, CPointer(f8))"
_ARGUMENTS = "inputs, constants, t, inverse_width, left, right, n, work"
_IMPORT = "from rdforest.engine.kernels.power import power\n"

# form(loop, expressions, the species that moves) emits a value, and returns its name.
Form = Callable[[Loop, Lifted, int], str]


def cell_value(loop: Loop, lifted: Lifted, own: int) -> str:
    return loop.evaluate(lifted.roots, _names(loop, lifted, "left"))[0]


def conductance(loop: Loop, lifted: Lifted, own: int) -> str:
    """k = D/Δ², where D is the harmonic mean of the two cells', both at the mean own density.

    The harmonic mean passes the right flux through a jump in the habitat. Alone it would be
    zero beside an empty cell when D vanishes with the density, and a front could never move.
    """
    sides = [_names(loop, lifted, side) for side in ("left", "right")]
    mean = {f"w{own}": loop.let("0.5 * ({} + {})", *(names[f"w{own}"] for names in sides))}
    (low,), (high,) = (loop.evaluate(lifted.roots, names | mean) for names in sides)
    loop.flag(f"({low} < 0.0) | ({high} < 0.0)")
    harmonic = "2.0 * {0} * ({1} / ({0} + {1} + 1e-300))" if low != high else "{0}"
    scale = loop.let("inverse_width * inverse_width")
    return loop.let("{} * {}", scale, loop.let(harmonic, low, high))


def drift(loop: Loop, lifted: Lifted, own: int) -> str:
    """a = V/2Δ. The roots are the velocity and, with attraction, its strength and its goal."""
    low, high = (
        loop.evaluate(lifted.roots, _names(loop, lifted, side)) for side in ("left", "right")
    )
    twice = loop.let("{} + {}", low[0], high[0])
    if len(low) > 1:
        pull = "{} + ({} + {}) * ({} - {}) * inverse_width"
        twice = loop.let(pull, twice, low[1], high[1], high[2], low[2])
    return loop.let("0.25 * inverse_width * {}", twice)


def formula_source(form: Form, lifted: Lifted, own: int) -> str:
    """Defines `formula`, and `linear` for when the constants named in EXPONENTS are all 1."""
    exponents = [node.args[1].name for node in postorder(*lifted.roots) if node.op == "^"]
    optional = exponents if all(name.startswith("c") for name in exponents) else []
    source = HEADER + _IMPORT + f"\nEXPONENTS = {[int(name[1:]) for name in optional]}\n"
    for name, power in (("formula", "power({0}, {1})"), ("linear", "{0}"))[: 1 + bool(optional)]:
        loop = Loop({"^": power})
        value = form(loop, lifted, own)
        loop.flag(f"not abs({value}) < math.inf")
        loop.store(0, value)
        source += loop.function(name, _SIGNATURE, _ARGUMENTS)
    return source


def _names(loop: Loop, lifted: Lifted, side: str) -> dict[str, str]:
    return {name: loop.input(index, side) for index, name in enumerate(lifted.arrays)} | {"t": "t"}
