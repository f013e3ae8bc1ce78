"""A user's columns and rows: finding them, reading their labels, and naming them in messages."""
