"""Predicting area values from a fitted model."""
