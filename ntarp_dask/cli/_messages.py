"""Errors, warnings and notes as one line each, on stderr."""

import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click


class OneLineGroup(click.Group):
    """A group whose commands report a user's mistake without a traceback or usage text."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with warnings.catch_warnings(), _terminate_as_interrupt():
                warnings.showwarning = _show_warning
                return super().invoke(ctx)
        except click.UsageError as error:
            # Without its context, click prints the message alone.
            raise click.UsageError(_one_line(error.format_message())) from error
        except (click.exceptions.Exit, click.Abort, BrokenPipeError):
            raise  # click ends quietly on these
        except (ValueError, TypeError, OSError, ImportError, MemoryError, RuntimeError) as error:
            if os.environ.get("NTARP_DASK_TRACEBACK"):
                raise
            raise click.ClickException(_one_line(error) or type(error).__name__) from error


def note(message: str) -> None:
    """Tell the user something that is not the result, which alone goes to stdout."""
    click.echo(message, err=True)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    from tqdm import tqdm

    with tqdm.external_write_mode(file=sys.stderr):
        note(f"Warning: {_one_line(message)}")


def _one_line(message: object) -> str:
    return " ".join(str(message).split())


@contextmanager
def _terminate_as_interrupt() -> Iterator[None]:
    """Let a killed job remove its temporary files and stop its workers, as Ctrl-C does."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
