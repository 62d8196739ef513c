"""How the uniform states and cycles of a model change with one parameter, or two."""
