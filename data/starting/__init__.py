"""Guessing a first study from a user's files."""
