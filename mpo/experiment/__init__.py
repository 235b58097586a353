"""The verbs: what the commands do, and the Python API."""
