"""Exact answers to test against, in plain NumPy and SciPy and independent of the package.

All of them share the package's timing: x_0 is unobserved, and row t of the data measures the state
after t + 1 transitions.
"""
