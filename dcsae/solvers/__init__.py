"""Numerics of latent Gaussian models, on arrays alone."""
