"""The options that say what is written, which several commands share."""

import click

from ntarp_dask.cli._help import together

output_options = together(
    click.option(
        "-o",
        "--output",
        required=True,
        metavar="PATH",
        help="A .csv or .parquet file, or FOLDER/ for parts that the workers write; or a URL.",
    ),
    click.option(
        "--labels-only",
        is_flag=True,
        help="Write only the --id column, or the row's position, and the result.",
    ),
    click.option("--overwrite", is_flag=True, help="Replace results that exist."),
    click.option(
        "--keep-formulas",
        is_flag=True,
        help="In CSV output, put no ' before text that a spreadsheet would run.",
    ),
    click.option("--json", "as_json", is_flag=True, help="Print the summary as JSON."),
)
