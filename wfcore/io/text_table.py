"""Tables as plain text, for the screen."""

from typing import Any


def aligned(header: list[str], columns: list[Any]) -> str:
    """Format a table with right-aligned columns, and floats to four significant digits."""
    cells = [
        [title, *(f"{value:.4g}" if isinstance(value, float) else str(value) for value in column)]
        for title, column in zip(header, columns, strict=True)
    ]
    cells = [[cell.rjust(max(map(len, column))) for cell in column] for column in cells]
    return "\n".join("  ".join(row) for row in zip(*cells, strict=True))
