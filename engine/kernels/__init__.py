"""Compiled loops. Bit tricks stay inside this package."""
