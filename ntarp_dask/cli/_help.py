"""Help pages whose options stand under headings."""

from functools import cache

import click


class _SectionOption(click.Option):
    heading = "Options"


@cache
def section(heading: str) -> type[click.Option]:
    """Give the ``cls`` of an option that is listed under a heading."""
    return type("Option", (_SectionOption,), {"heading": heading})


class SectionedCommand(click.Command):
    """A command that lists its options by heading, in the order of their first use."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                sections.setdefault(getattr(parameter, "heading", "Options"), []).append(record)
        for heading, records in sections.items():
            with formatter.section(heading):
                formatter.write_dl(records)
