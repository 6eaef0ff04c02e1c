"""The whole configuration."""

from pydantic import Field

from spark_gcwm.config.data import DataConfig, FeatureConfig
from spark_gcwm.config.model import FitConfig, ModelConfig, ZeroInflationConfig
from spark_gcwm.config.refit import RefitConfig
from spark_gcwm.config.section import Section
from spark_gcwm.config.tracking import TrackingConfig


class Config(Section):
    data: DataConfig = DataConfig()
    features: dict[str, FeatureConfig] = Field(default={})
    model: ModelConfig
    zero_inflation: ZeroInflationConfig = ZeroInflationConfig()
    fit: FitConfig = FitConfig()
    refit: RefitConfig = RefitConfig()
    # None when the section is absent: commands then track by default, and the library does not.
    tracking: TrackingConfig | None = None
