"""Growing a tree: what is known of each node, the plan, and the passes that check it."""
