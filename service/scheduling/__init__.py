"""Which call runs when, and how a call is stopped."""
