"""`TextFile`, under the name by which the readers of VCF and Demes files import it."""

from wfcore.io.tables.text import TextFile

__all__ = ["TextFile"]
