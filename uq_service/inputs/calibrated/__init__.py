"""A posterior as a map from standard normal space."""
