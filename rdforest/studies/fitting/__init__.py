"""Estimating inputs from observations."""
