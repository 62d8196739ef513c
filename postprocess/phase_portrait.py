"""The threshold of a forest: the separatrix that parts regrowth from loss."""

from drawing import save

import rdforest

states = rdforest.equilibria("forest-edge")
print(states.state.to_pandas().assign(type=states.type))
save(rdforest.plot(states), __file__)
