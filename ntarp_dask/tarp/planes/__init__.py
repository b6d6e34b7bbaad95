"""A node's random directions and candidates, and the partition of one split."""
