"""From a table, a family and a list of effects to a likelihood and a PyMC model."""
