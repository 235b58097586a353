"""Monte Carlo, its statistics, and the back-test loop."""
