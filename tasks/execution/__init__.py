"""How stages are run. Nothing here can change a result, so no stage's code hash includes it."""
