"""The largest inputs that the readers of tables take. Each refusal names its limit."""

MAX_LINE = 20_000_000  # characters in a line: a VCF record of 500,000 samples at 40 each
MAX_COLUMNS = 20_000  # in a table
MAX_LOOKUP = 100_000_000  # characters in a table that is held as text, such as one of dates
MAX_LOOKUP_ROWS = 1_000_000  # in such a table
MAX_LOOKUP_CELLS = 10_000_000  # in such a table; each takes about 70 bytes
MAX_CELLS = 200_000_000  # in a table that is held as numbers, at 4 bytes each
MAX_COPIES = 2**31 - 1  # in one count or size, which is held in 32 bits
MAX_MEMORY = 1_800_000_000  # bytes that reading in one piece is estimated to take
MAX_WORKBOOK = 500_000_000  # bytes in a workbook, once it is decompressed
MAX_SPARSE_SAMPLES = 10_000_000  # loci × times where the rows fill less than MIN_FILLED of them
MIN_FILLED = 0.05


def require(name: str, size: int, limit: int, what: str, remedy: str = "") -> None:
    """Refuse an input that has more than `limit` of something."""
    if size > limit:
        raise ValueError(f"{name} has more than the limit of {limit:,} {what}{remedy}")
