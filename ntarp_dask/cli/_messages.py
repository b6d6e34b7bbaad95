"""Errors, warnings and notes as one line each, on stderr."""

import os
import re
import signal
import sys
import warnings
from functools import partial
from typing import Any

import click

from ntarp_dask.cli._signals import handling

# A name, perhaps with a value. Quoted text and parts of paths are the user's own, and stay.
_PARAMETER = re.compile(
    r"""(?<!\w)'[^']*'|(?<![^\s(])(?P<name>[a-z_]+)"""
    r"""(=(?P<value>'[^']*'|"[^"]*"|[\w+-]+(\.[\w+-]+)?))?(?=[.,:;)]*(\s|$))"""
)
_ABBREVIATIONS = ("eps", "tol")  # parameters that are no words, though they have no underscore


class OneLineGroup(click.Group):
    """A group whose commands report a user's mistake without a traceback or usage text."""

    def main(self, *arguments: Any, **options: Any) -> Any:
        # On Windows, click would turn a glob into many arguments.
        options.setdefault("windows_expand_args", False)
        return super().main(*arguments, **options)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            # A killed job removes its temporary files and stops its workers, as after Ctrl-C.
            with warnings.catch_warnings(), handling(signal.SIGTERM, signal.default_int_handler):
                warnings.showwarning = partial(_show_warning, self, ctx)
                return super().invoke(ctx)
        except click.UsageError as error:
            # Without its context, click prints the message alone.
            raise click.UsageError(_one_line(error.format_message())) from error
        except (click.exceptions.Exit, click.Abort, BrokenPipeError):
            raise  # click ends quietly on these
        except (ValueError, TypeError, OSError, ImportError, MemoryError, RuntimeError) as error:
            if os.environ.get("NTARP_DASK_TRACEBACK"):
                raise
            raise click.ClickException(self.reworded(ctx, error) or type(error).__name__) from error

    def reworded(self, ctx: click.Context, message: object) -> str:
        """Put a library's message on one line, with the running command's flags for parameters."""
        command = self.commands.get(ctx.invoked_subcommand or "", self)
        flags = {p.name: p.opts[-1] for p in command.params if isinstance(p, click.Option)}

        def reword(match: re.Match[str]) -> str:
            name, value = match["name"], (match["value"] or "").strip("'\"")
            # A plain word such as "metric" is a parameter only where it is given a value.
            if name not in flags or not (value or "_" in name or name in _ABBREVIATIONS):
                return match[0]
            return flags[name] if value in ("", "True") else f"{flags[name]} {value}"

        return _PARAMETER.sub(reword, _one_line(message))


def note(message: str) -> None:
    """Tell the user something that is not the result, which alone goes to stdout."""
    click.echo(message, err=True)


def _show_warning(
    group: OneLineGroup, ctx: click.Context, message: Warning | str, *_: Any, **__: Any
) -> None:
    from tqdm import tqdm

    with tqdm.external_write_mode(file=sys.stderr):
        note(f"Warning: {group.reworded(ctx, message)}")


def _one_line(message: object) -> str:
    return " ".join(str(message).split())
