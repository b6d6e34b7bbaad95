"""Hierarchical clustering, of rows or of micro-clusters."""
