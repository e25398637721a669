"""Do the estimates hold on random requests? `make audit` runs the whole of it."""
