"""Growing a tree: plan as far as the samples allow, check the plan in one pass, and repeat.

`_nodes` holds what is known of each node. `_plan` turns that into a tree and a list of open
questions, without reading data, and `_ahead` spreads its searches over tasks.
`_driver` makes the pass that answers them.
"""
