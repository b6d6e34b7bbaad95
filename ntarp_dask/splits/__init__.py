"""What all trees of planes share: paths, the best cut of a line, and growth in tasks. Internal."""
