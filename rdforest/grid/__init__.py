"""Cells and boundaries."""
