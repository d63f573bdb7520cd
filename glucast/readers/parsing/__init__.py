"""Turn bytes into cells, times and numbers, whatever the format."""
