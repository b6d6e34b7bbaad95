"""From a table as it comes to features.

`_kinds` has a class for each kind of column, and `_column` the sample that such a class looks at.
`_deciding` gives each column its kind, and `_fitting` takes a whole table through them. The result
is the step of `_encoding`, which consists of `_parts` and `_donors`.
"""
