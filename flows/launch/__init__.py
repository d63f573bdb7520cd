"""What comes before each flow: check the input, lock the workspace, and start a server."""
