"""What movement does to uniform states: dispersion relations and critical sizes."""
