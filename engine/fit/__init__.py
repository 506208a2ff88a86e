"""Estimation and diagnostics."""
