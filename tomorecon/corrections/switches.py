"""The names by which corrections are switched off."""

from collections.abc import Iterable

from tomorecon.errors import OptionError, unknown

SWITCHES = (
    "field",
    "scatter",
    "hardening",
    "pattern",
    "margin",
    "thickness",
    "shape",
    "bounds",
    "misfit",
    "metal",
    "ceiling",
)
ALL = "all"


def switched_off(without: object) -> list[str]:
    """The corrections that a name, names joined by commas, or a collection of those switch off."""
    given = [without] if isinstance(without, str) else without
    texts = list(given) if isinstance(given, Iterable) and not isinstance(given, dict) else [None]
    if not all(isinstance(text, str) for text in texts):
        raise OptionError(
            f"without takes names of corrections, such as ['scatter'] or 'all', not {without!r}."
        )
    names = {name.strip() for text in texts for name in str(text).split(",")}
    for name in sorted(names - {*SWITCHES, ALL}):
        raise OptionError(unknown("correction", name, (*SWITCHES, ALL)))
    return [name for name in SWITCHES if name in names or ALL in names]
