"""Studies that take many runs of one case."""
