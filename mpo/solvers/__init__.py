"""The Riccati pass, operator splitting, and the cvxpy fallback."""
