"""`python -m uq_service` is the `uq` command."""

from uq_service.cli.app import main

main()
