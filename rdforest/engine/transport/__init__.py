"""Moving a species: by diffusion, by wind and attraction, or through a carrier."""
