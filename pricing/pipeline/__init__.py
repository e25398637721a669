"""The top layer: requests in, and prices with their Greeks and statistics out."""
