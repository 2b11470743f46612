"""Study files: schema, loader and runner."""
