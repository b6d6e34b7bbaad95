"""DBSCAN, exact at any number of rows."""
