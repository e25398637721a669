"""Numerical tools that know no finance, and the one rule for error estimates."""
