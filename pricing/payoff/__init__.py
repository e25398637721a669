"""What an instrument resolves to: a contract, with its times in years."""
