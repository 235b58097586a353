"""What a problem is: dynamics, returns, an objective, and cost and limit terms. No I/O."""
