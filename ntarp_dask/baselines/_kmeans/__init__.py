"""K-means: its starts, its estimator, and batches that come later."""
