"""Multi-period portfolio optimisation."""
