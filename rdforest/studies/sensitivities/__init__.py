"""How much each output depends on each input."""
