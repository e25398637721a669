"""What a model resolves to: the dynamics of the assets or of the short rate."""
