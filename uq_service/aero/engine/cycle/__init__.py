"""The take-off cycle, and the response surfaces that stand in for it."""
