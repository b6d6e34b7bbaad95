"""Delimited text: guessing how a file is written, reading it in blocks, and writing it."""
