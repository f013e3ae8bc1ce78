"""What a fitted model and its data say against publishing."""
