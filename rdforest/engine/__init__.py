"""Stepping a problem through time. It yields states, and writes no results anywhere."""
