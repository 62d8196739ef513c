"""Fronts in the output of a run: where they are, and how fast they move."""
