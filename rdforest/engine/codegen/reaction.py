"""The source of a model's reaction passes. Each is a module, so that only those in use compile."""

from collections.abc import Sequence

from rdforest.engine.codegen.inputs import Lifted
from rdforest.engine.codegen.loop import HEADER
from rdforest.engine.codegen.newton import Newton
from rdforest.engine.codegen.runge_kutta import RungeKutta
from rdforest.model.tree import postorder

_SIGNATURE = "i8(CPointer(i8), i8, i8, CPointer(f8), CPointer(f8), f8, f8, f8, f8)"
_ARGUMENTS = "inputs, first, n, work, constants, t, tau, sigma, tolerance"
_LAST: dict[str, tuple[str, str]] = {}


def pass_source(name: str, reactions: Lifted, nonnegative: Sequence[bool]) -> str:
    """The last is remembered, since writing it takes longer than a member of a study runs."""
    places = {node: index for index, node in enumerate(postorder(*reactions.roots))}
    nodes = [(n.op, n.name, n.value, [places[arg] for arg in n.args]) for n in places]
    key = repr((nodes, [places[n] for n in reactions.roots], len(reactions.fields), nonnegative))
    known, source = _LAST.get(name, ("", ""))
    if known != key:
        writer = (RungeKutta if hasattr(RungeKutta, name) else Newton)(reactions, nonnegative)
        getattr(writer, name)()
        source = HEADER + writer.loop.function(name, _SIGNATURE, _ARGUMENTS)
        _LAST[name] = key, source
    return source
