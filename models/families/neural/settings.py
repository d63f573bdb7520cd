"""How large the networks are, and how they are trained."""

from pydantic import Field

from glucast.settings import Settings


class NetworkSettings(Settings):
    networks: int = Field(default=4, ge=1, le=32)
    width: int = Field(default=96, ge=1, le=1024)
    steps: int = Field(default=1200, ge=1)
    """For 50,000 windows. It scales with the square root of their number."""
    learning_rate: float = Field(default=0.005, gt=0, le=1)
    weight_decay: float = Field(default=1.0, ge=0)
    """For 50,000 windows. Fewer are easier to learn by heart, and get more in proportion."""
    dropout: float = Field(default=0.25, ge=0, lt=1)
