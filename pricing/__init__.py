"""Instruments, markets, models, methods and error control. Knows no HTTP and no device."""
