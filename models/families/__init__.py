"""The model families. Each has a module here, which sets `FAMILY` to its class.

Reading params.yaml imports every family, in the light install too. So a family imports PyTorch,
LightGBM, numba or joblib only inside the function that uses it. SciPy needs no such care: after a
plain `import scipy`, each of its parts loads when it is first used.
"""
