"""From a table, a family and a list of effects to a likelihood, a predictor and a PyMC model."""
