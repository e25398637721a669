"""What all methods share: refinement to a tolerance, no-arbitrage bounds and limiting prices."""
