"""Code that exists only so that what users made with an earlier release still works.

Each module says which release needs it. The releases are the commits 20921c5 and 17a03ec. A module
can be deleted once its release is no longer supported.

Two import paths are kept for both releases too. They have to lie in `flows/` to be found:
`glucast.flows.forecasting`, which programs import, and `glucast.flows.serving`, which models in
MLflow's registry name as their loader.
"""
