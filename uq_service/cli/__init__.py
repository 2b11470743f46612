"""The `uq` command."""
