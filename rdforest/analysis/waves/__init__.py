"""Travelling waves, solved in the frame that moves with them."""
