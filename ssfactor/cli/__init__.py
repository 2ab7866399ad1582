"""The `ssfactor` command. JAX is imported only once a command needs it, so help is quick."""

from ssfactor.cli._app import main

__all__ = ["main"]
