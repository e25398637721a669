"""What `finite_difference` and `pseudospectral` share: the equation, and its refinement."""
