"""The filters and training methods that several families use."""
