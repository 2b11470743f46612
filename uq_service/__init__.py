"""uq-service."""
