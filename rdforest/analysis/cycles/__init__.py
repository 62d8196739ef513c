"""Periodic orbits, and the connections between saddles on which they can end."""
