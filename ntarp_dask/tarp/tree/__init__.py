"""The fitted tree, and its tables and text."""
