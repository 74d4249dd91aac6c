"""The Python API, exported by `tailcast`."""
