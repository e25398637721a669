"""What each route does, with no knowledge of HTTP. The Python API calls these too."""
