"""From market quotes back to a volatility, a model or a density."""
