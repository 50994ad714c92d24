"""The record of what a reader took from its input, and what it left."""

from collections import Counter
from dataclasses import dataclass, field

_MAX_LISTED = 12  # titles in one line of a record or a message


@dataclass
class Source:
    """The record of what was read from a file or a table. ``str()`` gives it in a few lines.

    Attributes
    ----------
    name : str
        The name of the file.
    layout : str
        The format that was recognised.
    columns : dict
        The titles of the columns that were taken, as a list for each role.
    unused : list of str
        The titles of the columns that were left.
    samples : str
        The number and kind of the samples.
    span : str
        The range of the dates, and of the times that they became.
    allele : str
        Which allele of each site was counted, if the format fixes that.
    notes : list of str
        Any other choice that the reader made.
    skipped : dict
        The number of sites, rows, reads or individuals that were left out, by reason.
    """

    name: str = ""
    layout: str = ""
    columns: dict[str, list[str]] = field(default_factory=dict)
    unused: list[str] = field(default_factory=list)
    samples: str = ""
    span: str = ""
    allele: str = ""
    notes: list[str] = field(default_factory=list)
    skipped: Counter[str] = field(default_factory=Counter)

    def note(self, text: str) -> None:
        """Add a note, unless the record already has the same one.

        Parameters
        ----------
        text : str
            One line.
        """
        if text not in self.notes:
            self.notes.append(text)

    def __str__(self) -> str:
        lines = [
            ("columns", "; ".join(f"{role} = {listed(t)}" for role, t in self.columns.items())),
            ("not used", listed(self.unused)),
            ("samples", self.samples),
            ("times", self.span),
            ("counted", self.allele),
            *(("note", note) for note in self.notes),
            ("left out", ", ".join(f"{why}: {n:,}" for why, n in self.skipped.items())),
        ]
        details = (f"  {label}: {text}" for label, text in lines if text)
        return "\n".join([f"read {self.name}: {self.layout}", *details])


def listed(titles: list[str]) -> str:
    """Some titles, quoted, without the end of a long title or of a long list."""
    shown = [repr(t if len(t) <= 50 else f"{t[:47]}...") for t in titles[:_MAX_LISTED]]
    more = len(titles) - len(shown)
    return ", ".join(shown) + (f" and {more:,} more" if more else "")
