"""The value that a fit produces, its steps, and the bases of estimators and transformers."""

from ntarp_dask.model._as_sql import as_sql
from ntarp_dask.model._attributes import Attributes
from ntarp_dask.model._describe import describe
from ntarp_dask.model._estimator import ROW_RESULTS, Estimator, Training, model_of, warn, with_model
from ntarp_dask.model._footprint import Footprint, Histograms
from ntarp_dask.model._labelled import Labelled, LabelledRows, Strata
from ntarp_dask.model._model import (
    CLUSTER,
    Model,
    Partition,
    Record,
    RowFunction,
    before_own_steps,
    carried_names,
    choices_of,
    on_raw,
    origins_of,
    relabelled,
)
from ntarp_dask.model._numbering import by_label, closed_up, numbered, numbered_after
from ntarp_dask.model._outcomes import outcomes
from ntarp_dask.model._projection import Projection
from ntarp_dask.model._scaling import Scaling, times_columns
from ntarp_dask.model._tables import as_frame, with_clusters
from ntarp_dask.model._transformer import (
    LazyTransformerMixin,
    Transformer,
    column_labels,
    layout_of_labels,
)
from ntarp_dask.model._unit_length import UnitLength
