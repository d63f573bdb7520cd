"""The stages that follow `ingest` in the graph of `glucast pretrain`."""
