"""The pipeline's stages, and the packages that they share, such as tuning and tracking."""
