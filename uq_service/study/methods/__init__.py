"""One adapter per method; the file's name is the method's name."""
