"""HDBSCAN, fitted on a sample and extended to all rows."""
