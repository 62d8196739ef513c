"""Formulas at cells and at faces: diffusivities, velocities and carriers."""

from rdforest.engine.codegen.inputs import Lifted
from rdforest.engine.codegen.loop import HEADER, Loop

_SIGNATURE = "i8(CPointer(i8), CPointer(f8), f8, f8, i8, i8, i8, CPointer(f8))"
_ARGUMENTS = "inputs, constants, t, inverse_width, left, right, n, work"
_FAST_POWER = "from rdforest.engine.kernels.power import power\n"


def cell_source(lifted: Lifted, own: int) -> str:
    loop = Loop({"^": "power({0}, {1})"})
    (value,) = loop.evaluate(lifted.roots, _names(loop, lifted, "left"))
    return _finish(loop, value)


def conductance_source(lifted: Lifted, own: int) -> str:
    """k = D/Δ², where D is the harmonic mean of the two cells', both at the mean own density.

    The harmonic mean passes the right flux through a jump in the habitat. Alone it would be
    zero beside an empty cell when D vanishes with the density, and a front could never move.
    """
    loop = Loop({"^": "power({0}, {1})"})
    sides = [_names(loop, lifted, side) for side in ("left", "right")]
    mean = {f"w{own}": loop.let("0.5 * ({} + {})", *(names[f"w{own}"] for names in sides))}
    (low,), (high,) = (loop.evaluate(lifted.roots, names | mean) for names in sides)
    loop.flag(f"({low} < 0.0) | ({high} < 0.0)")
    harmonic = "2.0 * {0} * ({1} / ({0} + {1} + 1e-300))" if low != high else "{0}"
    scale = loop.let("inverse_width * inverse_width")
    return _finish(loop, loop.let("{} * {}", scale, loop.let(harmonic, low, high)))


def drift_source(lifted: Lifted, own: int) -> str:
    """a = V/2Δ. The roots are the velocity and, with attraction, its strength and its goal."""
    loop = Loop({"^": "power({0}, {1})"})
    low, high = (
        loop.evaluate(lifted.roots, _names(loop, lifted, side)) for side in ("left", "right")
    )
    twice = loop.let("{} + {}", low[0], high[0])
    if len(low) > 1:
        pull = "{} + ({} + {}) * ({} - {}) * inverse_width"
        twice = loop.let(pull, twice, low[1], high[1], high[2], low[2])
    return _finish(loop, loop.let("0.25 * inverse_width * {}", twice))


def _names(loop: Loop, lifted: Lifted, side: str) -> dict[str, str]:
    return {name: loop.input(index, side) for index, name in enumerate(lifted.arrays)} | {"t": "t"}


def _finish(loop: Loop, value: str) -> str:
    loop.flag(f"not abs({value}) < math.inf")
    loop.store(0, value)
    return HEADER + _FAST_POWER + loop.function("formula", _SIGNATURE, _ARGUMENTS)
