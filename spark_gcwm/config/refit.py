"""The section `refit`: the gate that a refitted model must pass."""

from pydantic import Field

from spark_gcwm.config.section import Section


class RefitConfig(Section):
    """
    margin: how far the mean log score on held-out rows may fall. By default, what chance explains.
    max_premium_change: the most that the total premium may move either way, as a share.
    """

    margin: float | None = None
    max_premium_change: float | None = Field(default=None, gt=0)
