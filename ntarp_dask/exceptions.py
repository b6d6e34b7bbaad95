"""Warnings that the estimators give."""


class ClusteringWarning(UserWarning):
    """The fit finished, but its result is not quite what was asked for."""
