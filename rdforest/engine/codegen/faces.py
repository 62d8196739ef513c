"""Formulas at cells and at faces: diffusivities, velocities and carriers."""

from collections.abc import Callable

from rdforest.engine.codegen.inputs import Lifted
from rdforest.engine.codegen.loop import HEADER, Loop
from rdforest.model.tree import postorder

STEEPEST = 5.0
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
    (low,), (high,) = (loop.evaluate(lifted.roots[:1], names | mean) for names in sides)
    loop.flag(f"({low} < 0.0) | ({high} < 0.0)")
    harmonic = "2.0 * {0} * ({1} / ({0} + {1} + 1e-300))" if low != high else "{0}"
    scale = loop.let("inverse_width * inverse_width")
    return loop.let("{} * {}", scale, loop.let(harmonic, low, high))


def fitted_conductance(loop: Loop, lifted: Lifted, own: int) -> str:
    """k·x·coth(x) for x = χΔgoal/2D. The roots are D, and the attraction's strength χ and goal.

    With this, central differences are Scharfetter and Gummel's: at rest w is exactly
    proportional to exp(χ·goal/D), however sharp the goal. It is 0 beyond x = STEEPEST.
    """
    k = conductance(loop, lifted, own)
    low, high = (
        loop.evaluate(lifted.roots[1:], _names(loop, lifted, side)) for side in ("left", "right")
    )
    pull = "0.25 * inverse_width * inverse_width * ({} + {}) * ({} - {}) / ({} + 1e-300)"
    x = loop.let(pull, low[0], high[0], high[1], low[1], k)
    square = loop.let(f"min({{0}} * {{0}}, {STEEPEST**2})", x)
    # Lambert's continued fraction 1 + x²/(3 + x²/(5 + …)), as one ratio.
    top, bottom = "25.0", "1.0"
    for odd in range(23, 0, -2):
        top, bottom = loop.let(f"{odd}.0 * {{}} + {{}} * {{}}", top, square, bottom), top
    return loop.let(f"{{}} * {{}} / {{}} if abs({{}}) <= {STEEPEST} else 0.0", k, top, bottom, x)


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
