"""The user's files as clean tables, and estimates of mean and covariance from them."""
