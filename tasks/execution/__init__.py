"""How stages are run. Nothing here can change a result, so no stage is hashed with it."""
