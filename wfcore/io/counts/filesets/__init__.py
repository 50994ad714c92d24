"""Filesets: a matrix of genotypes, with one side file for its sites and one for its individuals.

`base` joins the three, `side_file` reads the two tables, and `matrix` the genotypes at two bits
each. `plink` and `eigenstrat` say what differs between the formats.
"""

from pathlib import Path

from wfcore.io.counts.filesets.eigenstrat import Eigenstrat
from wfcore.io.counts.filesets.plink import Plink
from wfcore.io.tables.text import TextFile

__all__ = ["Eigenstrat", "Plink", "side_files"]


def side_files(path: Path) -> list[Path]:
    """The other files that are read with a file. One that cannot be opened has none."""
    try:
        file = TextFile(path)
    except (ValueError, OSError):
        return []
    return next(
        (kind.side_paths(file) for kind in (Plink, Eigenstrat) if kind.recognises(file)), []
    )
