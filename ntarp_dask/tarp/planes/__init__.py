"""Hyperplanes, their random directions, and sending rows down a tree of them."""
