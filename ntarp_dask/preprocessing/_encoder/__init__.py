"""From a table as it comes to features.

`_kinds` has a class for each kind of column, and `_column` the sample that such a class looks at.
`_fitting` takes a whole table through them, and gives the fitted step of `_encoding`.
"""
