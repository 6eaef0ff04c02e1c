"""The `score` command."""

import typer


def register(app: typer.Typer) -> None:
    """Not built yet."""
