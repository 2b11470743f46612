"""MLflow records of runs."""
