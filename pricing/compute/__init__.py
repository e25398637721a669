"""What a method asks of a device, and the C++ that both back ends share."""
