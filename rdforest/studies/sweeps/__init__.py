"""Sweeps: which members to run, what to keep of each, and the file that holds it."""
