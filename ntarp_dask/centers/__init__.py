"""Nearest centres and Lloyd's algorithm, which several methods build on. Internal."""
