"""The mean and covariance of returns, estimated from their history."""
