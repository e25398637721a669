"""The base of requests and results: field types, limits, method settings and errors."""
