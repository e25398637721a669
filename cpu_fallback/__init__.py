"""The CPU back ends: NumPy, which is always there, and the optional compiled extension."""
