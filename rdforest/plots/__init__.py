"""Figures of results. They use no pyplot, so they need no screen and keep no global state."""
