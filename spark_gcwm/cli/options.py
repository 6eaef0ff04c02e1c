"""Arguments and options that several commands share."""

from enum import StrEnum
from typing import Annotated

import typer


class EngineName(StrEnum):
    spark = "spark"
    local = "local"


ConfigArgument = Annotated[str, typer.Argument(metavar="CONFIG", help="A YAML configuration.")]
OutOption = Annotated[str, typer.Option(metavar="DIR", help="Where the results go.")]
EngineOption = Annotated[EngineName, typer.Option(help="Run on Spark, or in this process.")]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key, as in model.k=3. Repeatable."),
]
