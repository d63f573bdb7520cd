"""Writing runs to MLflow."""
