"""The launch files' logic. Only `actions` needs the `launch` package."""
