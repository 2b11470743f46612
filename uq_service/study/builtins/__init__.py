"""One module per built-in model; the file's name is the model's name."""
