"""``ntarp-dask refit``: a new model from new rows, which keeps the clusters' numbers."""

import json
from typing import Any

import click

from ntarp_dask.cli._help import SectionedCommand
from ntarp_dask.cli._input import (
    column_options,
    columns_named,
    companion_of,
    reading_options,
    rows_as_fitted,
)
from ntarp_dask.cli._messages import note
from ntarp_dask.cli._preparing import with_flags
from ntarp_dask.cli._saved import for_model, quieten, saved_clusterer
from ntarp_dask.cli._scheduler import running_on, scheduler_options


@click.command(cls=SectionedCommand)
@click.argument("model_path", metavar="MODEL")
@click.argument("source", metavar="INPUT")
@click.option("--save-model", required=True, metavar="FILE", help="Where to write the new model.")
@click.option("--overwrite", is_flag=True, help="Replace that file if it exists.")
@click.option("--sample-weight", metavar="COLUMN", help="Count each row so many times.")
@click.option("--json", "as_json", is_flag=True, help="Print the changes as JSON.")
@column_options
@reading_options
@scheduler_options
def refit(
    model_path: str,
    source: str,
    save_model: str,
    overwrite: bool,
    sample_weight: str | None,
    as_json: bool,
    columns: tuple[str, ...],
    exclude: tuple[str, ...],
    id_column: str | None,
    reading: dict[str, Any],
    scheduler: str | None,
    workers: int | None,
    memory_limit: str | None,
) -> None:
    """Fit a saved model again on new rows, keeping the clusters' numbers and names.

    It prints which clusters were kept, split, merged, gone or new. Then `predict` labels rows with
    the new model.
    """
    from sklearn.utils.validation import has_fit_parameter

    from ntarp_dask.explaining import plain
    from ntarp_dask.io import check_destinations, check_not_input, open_table
    from ntarp_dask.model import model_of

    check_destinations([save_model], [source, model_path], overwrite=overwrite)
    estimator = saved_clusterer(model_path).set_params(verbose=True)
    old = model_of(estimator)
    if sample_weight is not None and not has_fit_parameter(estimator, "sample_weight"):
        raise click.UsageError(f"--sample-weight does not apply to a {old.estimator}.")
    with running_on(scheduler, workers, memory_limit):
        table = open_table(source, verbose=True, **reading)
        check_not_input([save_model], table.files)
        id_column, sample_weight = columns_named(table, id_column, sample_weight)
        table, features = for_model(old, table, columns, exclude, id_column)
        beside = [*old.offered_columns, old.context, old.weight_column, sample_weight]
        others = [name for name in table.schema.names if name in beside and name not in features]
        options = (
            {} if sample_weight is None else {"sample_weight": companion_of(table, sample_weight)}
        )
        new = estimator.refit(rows_as_fitted(old, table, features, others), **options)
    for choice in model_of(new).choices:
        note(with_flags(choice))
    quieten(new)
    new.save(save_model)
    changes = new.changes_
    if as_json:
        listed = json.loads(changes.to_json(orient="records"))
        click.echo(json.dumps({"model": save_model, "changes": listed}))
    else:
        shown = changes.assign(
            name=changes["name"].map(plain),
            old=changes.old.astype(object).fillna("-"),
            new=changes.new.astype(object).fillna("-"),
        )
        click.echo(shown.to_string(index=False, float_format="{:.1%}".format, na_rep="-"))
    note(f"Wrote {save_model}")
