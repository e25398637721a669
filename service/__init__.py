"""The service: settings, hardware, routing to a device, and the HTTP app."""
