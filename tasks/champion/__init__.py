"""The champion, which is the model in use: its contest with a challenger, and its registry."""
