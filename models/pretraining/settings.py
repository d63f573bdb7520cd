"""The settings of pre-training. Their defaults were chosen on people held out of the studies."""

from pydantic import Field

from glucast.models.network.settings import NetworkSettings


class RecipeSettings(NetworkSettings):
    """The size of the pre-trained forecaster, and how it is trained."""

    width: int = Field(default=256, ge=1, le=1024)
    steps: int = Field(default=7000, ge=20)
    learning_rate: float = Field(default=0.004, gt=0, le=1)
    weight_decay: float = Field(default=0.3, ge=0)
    dropout: float = Field(default=0.15, ge=0, lt=1)
    episodes: int = Field(default=1800, ge=20)
    """The number of steps in the second phase, each of which fits a head to one person's past."""
    waves: int = Field(default=128, ge=1, le=1024)
    """The number of Fourier features: cosines of the inputs, which let the head be nonlinear."""
    penalty: float = Field(default=2000, gt=0)
    """The ridge penalty of the personal head."""
