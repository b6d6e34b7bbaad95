"""Saying what each cluster is. Internal: not part of the public API."""
