"""What drives an output, and what drives a failure."""
