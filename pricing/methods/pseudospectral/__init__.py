"""The pricing equation by Chebyshev collocation."""
