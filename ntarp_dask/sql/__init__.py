"""Writing a model as one SQL expression. Internal: not part of the public API."""
