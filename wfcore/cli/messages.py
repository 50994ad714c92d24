"""The library's warnings and errors, as the command shows them."""

import re
import sys
import warnings

# The library's advice to Python programs, and the same for the command.
_ADVICE = {
    r"Piecewise follows one closed population.*Metapopulation\.from_demes": (
        "--deme follows one closed population; leave it out to simulate all demes"
    ),
    r"give from_demes another start": "give another --demes-start",
    r"give from_demes a start": "give --demes-start",
    r"use (PL|GL|GP) with Genotypes\.read": r"give --field \1",
    r"Genotypes\.read reads their (PL|GL|GP)": r"--field \1 reads them",
    r"Samples\.read takes other files": "Leave out --field for other files",
    r"Genotypes\.read\b": "--field PL, GL or GP",
    r'field="AD"': "--field AD",
    r"with individuals=, (\w+)= must be a dict by the samples' names": (
        "with --individuals, give --replicates and --pool-sizes as SAMPLE=VALUE"
    ),
    r"Calibrate them by simulation(.*)by genomic control": (
        r"Give --calibrate simulation\1--calibrate genomic"
    ),
}


def in_flags(message: str) -> str:
    """A message on one line, with flags in place of the Python calls that it advises."""
    for call, flags in _ADVICE.items():
        message = re.sub(call, flags, message)
    return " ".join(message.split())


class WarningLog:
    """The warnings that a command has raised. Each is printed once, and none after a mistake."""

    def __init__(self, caught: list[warnings.WarningMessage]) -> None:
        self._caught, self._shown = caught, set[str]()

    def show(self) -> None:
        """Print those that are new."""
        for message in (str(warning.message) for warning in self._caught):
            if message not in self._shown:
                self._shown.add(message)
                print(f"wfcore: warning: {in_flags(message)}", file=sys.stderr)
        self._caught.clear()
