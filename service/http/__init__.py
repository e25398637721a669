"""The HTTP front end: routes, access, replies, logs and metrics."""
