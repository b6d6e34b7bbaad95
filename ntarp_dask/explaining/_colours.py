"""Each cluster's colour, the same on its card and in every picture."""

# From the colour-blind safe sets of Okabe and Ito, and of Paul Tol.
_HUES = [
    *("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00"),
    *("#332288", "#DDCC77", "#882255", "#44AA99", "#999933", "#AA4499"),
]
GREY = "#B0B0B0"
_TONES = [(0, 1), (0, 0.55), (127.5, 0.5)]  # added to and times each channel: plain, dark, light


def colour(number: int) -> str:
    """Give a cluster's colour: twelve hues, then darker, then lighter. Noise is grey."""
    if number < 0:
        return GREY
    turn, hue = divmod(number, len(_HUES))
    base, factor = _TONES[turn % len(_TONES)]
    return "#" + bytes(round(base + factor * part) for part in bytes.fromhex(_HUES[hue][1:])).hex()
