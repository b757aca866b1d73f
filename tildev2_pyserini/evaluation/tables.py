"""Results on stdout."""

import json
from collections.abc import Mapping, Sequence


def print_rows(rows: Sequence[Mapping[str, object]], output_format: str = "table") -> None:
    """Rows with the same keys, as aligned columns or as JSON."""
    if output_format == "json":
        print(json.dumps(rows, indent=2))
    else:
        print(aligned([list(rows[0]), *([_shown(value) for value in row.values()] for row in rows)]))


def _shown(value: object) -> str:
    """Four decimals, unless the number was rounded to one already."""
    return f"{value:.4f}" if isinstance(value, float) and (value <= 1 or value != round(value, 1)) else str(value)


def aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
