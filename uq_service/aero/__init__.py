"""Aircraft system models."""
