"""Choosing a method and its settings. Each function gives a tidy pandas frame."""

from ntarp_dask.selection._choose_k import choose_k
from ntarp_dask.selection._compare import compare
from ntarp_dask.selection._k_distance import k_distance
from ntarp_dask.selection._stability import bootstrap_stability

__all__ = ["bootstrap_stability", "choose_k", "compare", "k_distance"]
