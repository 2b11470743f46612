"""Where models run, and the store of their runs."""
