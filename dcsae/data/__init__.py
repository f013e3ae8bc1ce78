"""Kept for users' families that follow the pattern of release 0.2."""
