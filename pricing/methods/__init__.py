"""Pricing methods, and the table of which one prices what."""
