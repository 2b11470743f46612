"""Many lives under several scenarios, and what they cost."""
