"""The loops that Numba compiles, once for each machine. They know nothing of any model."""
