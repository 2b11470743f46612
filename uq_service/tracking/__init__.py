"""MLflow records of finished runs."""
