"""Europeans from the characteristic function."""
