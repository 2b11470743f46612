"""One module per kind of model; the file's name is its key under `model`."""
