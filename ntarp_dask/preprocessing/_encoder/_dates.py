"""Finding the format of dates that are text, and not in ISO's order. pandas does the parsing."""

import re
import warnings

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from ntarp_dask.data import read_column, time_reading

_EXAMPLES = 5  # whose formats are tried on all texts: one alone may be a typo, or in May
_LONGEST = 48  # characters
# With points, a short year needs padded days, or a version such as 1.2.10 would pass.
_SHORT_YEAR = re.compile(r"^(\d\d?([-/ ])\w{1,9}\2|\d\d\.\d\d\.)(?=\d\d(?!\d))")
_TWELVE_HOURS = re.compile(r"(.+?)(,? )\d\d?:\d\d(:\d\d)?( ?)[AaPp][Mm]")
# Numbers with the year first are in ISO's order, and nobody writes the month first with points.
_NOT_GUESSED = re.compile(r"%Y.?%[md]|%m\.")
_MAY_BE_DATE = re.compile(r"\d\d?([-/.])\d\d?\1\d\d|[A-Za-z]{3}\.?[-/ ,]+\d|\d[A-Za-z]{3}\d")


def date_formats(texts: pd.Series, least_share: float) -> list[str]:
    """List the formats that read most distinct texts: two if day and month may be swapped."""
    guesses: list[str] = []
    for text in texts.iloc[:: max(len(texts) // _EXAMPLES, 1)].tolist():
        if len(text) <= _LONGEST and _MAY_BE_DATE.search(text):
            guesses += _formats_of(text.strip())
    seconds = {one: read_column(texts, time_reading(one)) for one in dict.fromkeys(guesses)}
    shares = {one: np.isfinite(found).mean() for one, found in seconds.items()}
    best = [one for one, share in shares.items() if share >= max(least_share, *shares.values())]
    readings = {seconds[one].tobytes(): one for one in reversed(best)}
    return sorted(readings.values())


def _formats_of(text: str) -> list[str]:
    """Give the formats that pandas sees in a text, if they have a year and a month."""
    if clock := _TWELVE_HOURS.fullmatch(text):  # which pandas can read, but seldom guesses
        day, gap, seconds, space = clock.groups()
        return [f"{one}{gap}%I:%M{':%S' if seconds else ''}{space}%p" for one in _formats_of(day)]
    full = _SHORT_YEAR.sub(r"\g<1>20", text)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of a day that stands where the month was looked for
        guesses = [guess_datetime_format(full, dayfirst=first) for first in (True, False)]
    return [
        guess if full == text else guess.replace("%Y", "%y")
        for guess in guesses
        if guess and "%Y" in guess and re.search("%[mbB]", guess) and not _NOT_GUESSED.match(guess)
    ]
