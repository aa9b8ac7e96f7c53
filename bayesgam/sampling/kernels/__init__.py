"""The PyMC model's density and gradient as Numba functions, compiled once per machine.

The PyMC model stays the definition, and a test holds the two equal.
"""
