"""One engine's life, flight by flight, in one compiled loop."""
