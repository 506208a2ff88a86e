"""Prices without simulation."""
