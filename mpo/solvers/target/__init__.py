"""Solvers for the target-wealth objective: its recursions, and one self-financing trade."""
