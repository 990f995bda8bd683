"""What a correction says of itself."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Applied:
    """``name`` is the correction's switch, ``summary`` a sentence, and ``values`` findings for JSON."""

    name: str
    summary: str
    values: dict[str, Any] = field(default_factory=dict)
