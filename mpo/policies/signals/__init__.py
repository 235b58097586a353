"""What policies need in order to trade on signals: a value function, and its tuning."""
