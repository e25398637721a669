"""Whole requests: their schemas, their validation, and the problems that they resolve to."""
