"""A file as a DataFrame, a boundary file as shapes, and a list of neighbours as pairs."""
