"""n-TARP: directions, cut kernels, the searches, the tree and the two estimators."""
