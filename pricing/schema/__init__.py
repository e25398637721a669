"""The request and the result as users write and read them."""
