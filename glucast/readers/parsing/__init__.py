"""From bytes to cells, times and numbers, whatever the format."""
