"""The `replicate` engine: K copies of a PyMC model's data, each with its own latent variables."""
