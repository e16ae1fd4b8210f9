"""The `saddled` command."""

from saddled.app.cli.commands import main

__all__ = ["main"]
