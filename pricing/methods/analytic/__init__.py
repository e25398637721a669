"""Closed forms, and prices that need only a quadrature."""
