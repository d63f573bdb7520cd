"""The HTTP client that `site.Site` sends its queries through, and its errors."""
