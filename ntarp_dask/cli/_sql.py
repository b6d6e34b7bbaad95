"""``ntarp-dask sql``: a saved model as one SQL expression."""

import click

from ntarp_dask.sql import ALIASES, DIALECTS


@click.command()
@click.argument("model_path", metavar="MODEL")
@click.option(
    "--dialect",
    type=click.Choice([*DIALECTS, *ALIASES], case_sensitive=False),
    default="duckdb",
    metavar="NAME",
    help=f"One of {', '.join(DIALECTS)}.  [default: duckdb]",
)
def sql(model_path: str, dialect: str) -> None:
    """Print a SQL expression that gives each row its cluster.

    MODEL comes from `cluster --save-model` or an estimator's `save`, and holds planes or centres.
    Use the expression as in: SELECT *, EXPRESSION AS cluster FROM your_table.
    """
    from ntarp_dask.model_files import load

    model = load(model_path)
    if not hasattr(model, "to_sql"):
        raise ValueError(f"{model_path} holds a {type(model).__name__}, which gives no clusters.")
    # With its colour codes kept, since a category may hold any text.
    click.echo(model.to_sql(dialect), color=True)
