"""Systems of components, each unit with its own age."""
