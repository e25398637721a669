"""The GPU, the CPU and the cluster: their self-tests, and the choice among them."""
