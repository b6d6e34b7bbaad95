"""Writing a model as one SQL expression. Internal: not part of the public API."""

from ntarp_dask.sql._categories import TAG_PADDING, TAG_SEPARATOR, has_tag, levels_term
from ntarp_dask.sql._dialects import ALIASES, DIALECTS, Dialect
from ntarp_dask.sql._features import Budget, Features, Levels, added, is_finite, number
from ntarp_dask.sql._times import formatted_time, seconds_of, sqlite_seconds
