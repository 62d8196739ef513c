"""Reading a case file into a model, a grid and fields, with every check on the way."""
