"""The NumPy twins of the kernels that take many small trades side by side."""
