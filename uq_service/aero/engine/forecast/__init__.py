"""A forecast of visits, cost and spare engines, from a table of the engines in service."""
