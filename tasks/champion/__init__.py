"""The model in use: its files, its contest with a challenger, and its versions in MLflow."""
