"""Running the members of an ensemble: as cells or one by one, here or on a cluster."""
