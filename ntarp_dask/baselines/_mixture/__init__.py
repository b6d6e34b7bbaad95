"""Gaussian mixtures, by EM."""
