"""Models as data: expressions, their derivatives, and the species they describe."""
