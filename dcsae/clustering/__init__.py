"""What the Fay-Herriot model needs for one variance per cluster of areas."""
