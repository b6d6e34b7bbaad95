"""The search for one node's best split.

A *candidate* is a direction with its best cut, and W is its score: the sum of squares within the
two sides over the total, so lower is cleaner. A search starts from a sample of the node's rows. If
the sample is *whole*, all of the node, the search ends at once. Otherwise it goes through *stages*,
each of which asks for jobs in the next pass over the data, so that all nodes share each pass:

- exhaustive: `ScoreAll`, `CountAllGains`, `Rescore` (up to four times), `CountFinalGains`;
  gains are counted only with a context
- race: `RaceFinal`
- with held-out rows, either ends in `HeldOutTest`, which replaces a race's final

`_sequence` starts and advances searches. A `Search` is a value: advancing it gives a new one.
"""
