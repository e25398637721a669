"""The pricing equation by finite differences."""
