"""The pipeline's stages, and a package for each thing that they use."""
