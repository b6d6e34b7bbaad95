"""An embedding of the neighbour graph, in which curved groups lie apart along straight lines.

`_graph` joins the sampled rows to their neighbours, `_spectrum` finds the graph's smoothest
functions, and `_landmarks` extends those to any row.
"""
