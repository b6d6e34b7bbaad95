"""Warnings that several clusterers give."""


def too_few(found: int, wanted: int | None, sampled: bool = False) -> list[str]:
    """Say so, if the rows gave fewer clusters than were asked for."""
    if wanted is None or found >= wanted:
        return []
    doubt = ", as far as a sample shows" if sampled else ""
    return [f"Found {found} of the {wanted} clusters asked for: each holds identical rows{doubt}."]
