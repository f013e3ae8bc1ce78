"""The built-in small area models."""
