"""Reading a PyMC model, and integrating its random effects out."""
