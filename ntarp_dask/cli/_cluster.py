"""``ntarp-dask cluster``: from a table to the same table with cluster labels."""

from contextlib import ExitStack
from typing import Any

import click

from ntarp_dask.cli._help import SectionedCommand
from ntarp_dask.cli._input import (
    column_options,
    columns_named,
    companion_of,
    features_of,
    reading_options,
    rows_of,
    with_numbers,
)
from ntarp_dask.cli._messages import note
from ntarp_dask.cli._methods import METHODS, build, chosen_parameters, method_options
from ntarp_dask.cli._output import output_options
from ntarp_dask.cli._preparing import preparing_options, steps_named, with_flags
from ntarp_dask.cli._saved import quieten
from ntarp_dask.cli._scheduler import running_on, scheduler_options
from ntarp_dask.cli._summary import announce, cluster_lines, findings, with_sizes

# click leaves a paragraph that starts with \b unwrapped.
_EPILOG = "\b\nMethods:\n" + "\n".join(f"  {name:15}{m.summary}" for name, m in METHODS.items())


@click.command(cls=SectionedCommand, epilog=_EPILOG)
@click.argument("source", metavar="INPUT")
@output_options
@click.option("--save-model", metavar="FILE", help="Also write the model, for `predict`.")
@click.option(
    "--report",
    metavar="FILE.html",
    help="Also write a page with the clusters, measures and pictures.",
)
@column_options
@reading_options
@click.option(
    "--method",
    type=click.Choice(list(METHODS)),
    default="ntarp",
    metavar="NAME",
    help="One of the methods below.  [default: ntarp]",
)
@method_options
@preparing_options
@scheduler_options
def cluster(
    source: str,
    output: str,
    labels_only: bool,
    overwrite: bool,
    keep_formulas: bool,
    as_json: bool,
    save_model: str | None,
    report: str | None,
    columns: tuple[str, ...],
    exclude: tuple[str, ...],
    id_column: str | None,
    reading: dict[str, Any],
    method: str,
    preparing: dict[str, Any],
    scheduler: str | None,
    workers: int | None,
    memory_limit: str | None,
    **flags: Any,
) -> None:
    """Cluster the rows of a table.

    INPUT is a CSV, Parquet, .xlsx, .npy or .h5ad file, a Zarr array, a Delta table, a folder, a
    glob in quotes, or the URL of one. The output has the input's rows and columns, plus `cluster`
    and, for a tree, `cluster_path`. A summary goes to stdout.
    """
    parameters = chosen_parameters(method, flags)
    # No method takes both of these columns, which go with the rows and are no features.
    role = "context" if "context" in parameters else "sample_weight"
    companion = parameters.pop(role, None)

    from ntarp_dask.auto import fit_for_labels
    from ntarp_dask.io import (
        check_destinations,
        check_not_input,
        folder_of,
        name_of,
        open_table,
        output_format,
        restaged,
        write_labels,
    )
    from ntarp_dask.model import model_of
    from ntarp_dask.trees import tree_of

    output_format(output)
    results = [output, save_model, report]
    check_destinations(results, [source], overwrite=overwrite)
    estimator = build(method, parameters)
    with running_on(scheduler, workers, memory_limit), ExitStack() as stack:
        table = open_table(source, verbose=True, **reading)
        check_not_input(results, table.files)
        mixed = parameters.get("metric") == "gower"
        id_column, companion = columns_named(table, id_column, companion)
        reserved = [id_column, companion]
        table = with_numbers(table, columns, exclude, reserved)
        scaled, encoded = bool(parameters.get("standardize")), estimator.preprocess == "auto"
        features = features_of(table, columns, exclude, reserved, mixed, scaled, encoded)
        if preparing:
            estimator.set_params(preprocess=steps_named(parameters["preprocess"], table, preparing))
        used = features if companion is None else [*features, companion]

        # Another machine's workers could not see a copy made here.
        if not scheduler:
            table = stack.enter_context(restaged(table, folder_of(output), verbose=True))
        guidance = {} if companion is None else {role: companion_of(table, companion)}
        is_uncounted = False
        if method == "auto" and save_model is None and report is None:
            is_uncounted = fit_for_labels(estimator, rows_of(table, used), **guidance)
        else:
            estimator.fit(rows_of(table, used), **guidance)
        model = model_of(estimator)
        features = [str(name) for name in model.columns.columns or ()]
        for choice in model.choices:
            note(with_flags(choice))
        counts = write_labels(
            table,
            model,
            features,
            output,
            fitted_labels=estimator.labels_,
            labels_only=labels_only,
            id_column=id_column,
            keep_formulas=keep_formulas,
            verbose=True,
        )
        quieten(estimator)
        if save_model is not None:
            estimator.save(save_model)
            note(f"Wrote {save_model}")
        cards = None
        if report is not None:
            from ntarp_dask.plot import write_report

            shown = rows_of(table, [name for name in table.schema.names if name != id_column])
            title, truth = f"Clusters of {name_of(source)}", guidance.get("context")
            cards = write_report(estimator, shown, report, estimator.labels_, truth, title)
            note(f"Wrote {report}")
        lines = None if as_json else cluster_lines(model, table, features, counts, cards)

    files = {"output": output, "model": save_model, "report": report}
    # The entries of an embedding that each split rests on would tell a reader nothing.
    tree = None if method == "auto" and any(model.columns.widths) else tree_of(model)
    nodes = with_sizes(tree, counts) if tree is not None and is_uncounted else tree
    announce(findings(method, model, counts, features) | files, lines, nodes)
