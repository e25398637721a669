"""Speed and memory, beside QuantLib in the same process. Run with `make bench`."""
