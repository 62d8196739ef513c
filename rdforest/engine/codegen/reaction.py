"""The source of a model's reaction passes. Each is apart, so that only those in use compile."""

from collections.abc import Sequence

from rdforest.engine.codegen.inputs import Lifted
from rdforest.engine.codegen.loop import function
from rdforest.engine.codegen.newton import Newton
from rdforest.engine.codegen.runge_kutta import RungeKutta
from rdforest.model.tree import postorder

_ARGUMENTS = (
    "inputs, first, n, work, constants, t: float, tau: float, sigma: float, tolerance: float"
)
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
        source = function(_ARGUMENTS, writer.loop.lines())
        _LAST[name] = key, source
    return source
