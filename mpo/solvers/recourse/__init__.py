"""Affine recourse: trades that are a plan plus a linear reaction to past returns."""
