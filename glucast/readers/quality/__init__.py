"""What is wrong with the data, for the user to judge."""
