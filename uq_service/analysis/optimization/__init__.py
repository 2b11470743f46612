"""The cheapest design that meets its targets."""
