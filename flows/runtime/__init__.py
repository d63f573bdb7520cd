"""The servers that flows and people talk to, and the processes that hold them."""
