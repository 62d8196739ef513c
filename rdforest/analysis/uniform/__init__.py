"""The model in one stand: its kinetics, and its uniform states."""
