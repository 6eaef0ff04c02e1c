"""The section `tracking`."""

import re
from typing import Annotated

from pydantic import AfterValidator, Field

from spark_gcwm.config.section import Section


def _model_name(name: str) -> str:
    if not name.strip() or re.search("[/:@%?#]", name):
        raise ValueError(
            f"'{name}' cannot stand in a models:/ URI. Give a name without / : @ % ? #"
        )
    return name


class TrackingConfig(Section):
    uri: str | None = None
    experiment: str = Field(default="spark-gcwm", min_length=1)
    register_as: Annotated[str, AfterValidator(_model_name)] | None = None
    enabled: bool = True
