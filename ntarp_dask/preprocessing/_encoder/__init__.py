"""From a table as it comes to features.

`_kinds` decides what each column is, `_fitting` measures it, and `_encoding` is the fitted step.
"""
