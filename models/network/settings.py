"""The settings that say how large a residual network is, and how it is trained."""

from pydantic import Field

from glucast.settings import Settings


class NetworkSettings(Settings):
    """The settings of a network that forecasts glucose."""

    width: int = Field(default=96, ge=1, le=1024)
    steps: int = Field(default=1200, ge=1)
    learning_rate: float = Field(default=0.005, gt=0, le=1)
    weight_decay: float = Field(default=1.0, ge=0)
    dropout: float = Field(default=0.25, ge=0, lt=1)


class RiskSettings(NetworkSettings):
    """The same settings, with the defaults of the `risk` alarms' network."""

    width: int = Field(default=160, ge=1, le=1024)
    steps: int = Field(default=10_000, ge=20)
    learning_rate: float = Field(default=0.004, gt=0, le=1)
    weight_decay: float = Field(default=0.3, ge=0)
    dropout: float = Field(default=0.1, ge=0, lt=1)
