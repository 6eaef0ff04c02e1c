"""The section `tracking`."""

from spark_gcwm.config.section import Section


class TrackingConfig(Section):
    uri: str | None = None
    experiment: str = "spark-gcwm"
    register_as: str | None = None
    enabled: bool = True
