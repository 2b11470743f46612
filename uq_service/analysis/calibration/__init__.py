"""What test data say of a slow model's parameters."""
