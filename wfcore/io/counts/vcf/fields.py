"""The samples' columns of a block of text VCF, parsed with NumPy on the bytes.

The columns of all sites are joined in one buffer. Each call has a cursor into it, and each step
moves all cursors at once: by one allele, or by one digit. Where every call has the same width, as
in a file of GT alone, a strided view takes the place of the cursors.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from wfcore import _checks as check
from wfcore._checks import Floats, Ints, Mask
from wfcore.io.counts.vcf.records import MAX_PLOIDY, Sites

_TAB, _COLON, _COMMA, _DOT, _ZERO, _SLASH, _BAR, _MINUS = b"\t:,.0/|-"
_MAX_DIGITS = 9  # of an integer that is added up in int32; a longer one is parsed as a float
_POWERS = 10.0 ** np.arange(_MAX_DIGITS + 1)
_MAX_NUMBER_BYTES = 32  # a double needs 24

# Two bytes of GT are an allele and what follows it. Their code is twice the allele (-1 for a dot),
# plus 1 if another allele follows. A site that is kept has too few alleles for two digits.
_INVALID, _MISSING = -128, -2
_CODES = np.full(2**16, _INVALID, np.int8)
for _allele, _first in enumerate(b".0123456789", -1):
    for _second in b"\t:/|":
        _CODES[_first + 256 * _second] = 2 * _allele + (_second in b"/|")

_ENDS_VALUE = np.isin(np.arange(256), list(b"\t:,"))


def column_fault(found: int, individuals: int) -> str:
    """The cause of the error for a line with `found` columns."""
    cause = "is cut short or not valid" if found < 9 + individuals else "is not valid"
    return (
        f"the record {cause} VCF: it needs {9 + individuals} columns with tabs between them, "
        f"but has {found}"
    )


class TextSites(Sites):
    """Sites whose samples are the bytes of their lines after FORMAT."""

    def alleles(self) -> Iterator[Any]:
        codes = self._fixed_width_codes()
        return (code >> 1 for code in codes or self._codes())

    def numbers(self, key: str, count: int, text: float = np.nan) -> Floats:
        values = np.full((count, *self.shape), np.nan)
        if key in self.keys:
            cursors = self._starts(key).ravel()
            for layer in values.reshape(count, -1):
                layer[:], ends = _parse_numbers(self._bytes, cursors, text)
                cursors = np.where(self._bytes.take(ends) == _COMMA, ends + 1, self._missing)
        return values

    def info(self, row: int, key: str) -> str:
        entries = b";" + self._info[row].strip(b' "')
        return str(entries.partition(f";{key}=".encode())[2].partition(b";")[0], "latin-1")

    @cached_property
    def _bytes(self) -> Any:
        """The calls, each between two tabs, and then a missing value and padding."""
        padding = b"\t" * _MAX_NUMBER_BYTES
        return np.frombuffer(b"\t".join([b"", *self._samples, b".", padding]), np.uint8)

    @property
    def _missing(self) -> int:
        """The place of the missing value, where the cursor of an absent field points."""
        return len(self._bytes) - _MAX_NUMBER_BYTES - 2

    def _fixed_width_codes(self) -> list[Any]:
        """The codes of each copy, if all calls are valid GT of one ploidy, or else none."""
        length = len(self._samples[0]) + 1
        ploidy, rest = divmod(length, 2 * len(self._file.individuals))
        if rest or ploidy > 2 or self.keys != {"GT"} or len(set(map(len, self._samples))) > 1:
            return []
        pairs = self._bytes[1 : self._missing].view("<u2").reshape(self.shape[0], -1, ploidy)
        codes = [_CODES.take(pairs[:, self._columns, copy]) for copy in range(ploidy)]
        is_valid = (
            all(code.min() > _INVALID for code in codes)
            and all((code & 1).all() for code in codes[:-1])
            and (pairs[..., -1] >> 8 == _TAB).all()
            and (self.shape[1] == pairs.shape[1] or self._has_no_other_tabs())
        )
        return codes if is_valid else []

    def _has_no_other_tabs(self) -> bool:
        return all(s.count(b"\t") + 1 == len(self._file.individuals) for s in self._samples)

    def _codes(self) -> Iterator[Any]:
        """The codes of each copy, for calls of any width."""
        data = self._bytes
        pairs = np.ndarray(len(data) - 1, "<u2", data, strides=(1,))
        cursors = starts = self._starts("GT")
        codes = _CODES.take(pairs[cursors])
        if codes.min() == _INVALID:  # since VCF 4.4 a call may start with a phase mark
            first = data.take(cursors)
            cursors = cursors + ((first == _SLASH) | (first == _BAR))
            codes = _CODES.take(pairs[cursors])
        for copies in range(1, MAX_PLOIDY + 1):
            if codes.min() == _INVALID:
                self._refuse_call(starts, codes == _INVALID)
            yield codes
            if not (goes_on := (codes & 1).view(bool)).any():
                return
            longer = slice(None) if goes_on.all() else np.flatnonzero(goes_on)
            codes = np.full(self.shape, _MISSING, np.int8)
            codes.ravel()[longer] = _CODES.take(pairs[cursors.ravel()[longer] + 2 * copies])
        self.refuse(goes_on, f"has a call of more copies than the limit of {MAX_PLOIDY:,}")

    def _refuse_call(self, starts: Ints, wrong: Mask) -> None:
        text = self._bytes[starts[wrong][0] :][:_MAX_NUMBER_BYTES].tobytes()
        call = text.partition(b"\t")[0].partition(b":")[0].decode(errors="replace")
        row, who = divmod(int(wrong.argmax()), self.shape[1])
        self.refuse_site(
            row,
            f"the record is cut short or not valid VCF: the sample {self.individual(who)!r} "
            f"has {check.shown(call)} for GT. A call is such as 0/1, 1|1, 0 or ./., with alleles "
            "that ALT lists",
        )

    @cached_property
    def _delimiters(self) -> tuple[Ints, Ints]:
        """The places of all tabs and colons, and the indices of the tabs among them."""
        for row, samples in enumerate(self._samples):
            if (found := samples.count(b"\t") + 1) != len(self._file.individuals):
                self.refuse_site(row, column_fault(9 + found, len(self._file.individuals)))
        data = self._bytes[: self._missing]
        places = np.flatnonzero((data == _TAB) | (data == _COLON))
        return places, np.flatnonzero(data.take(places) == _TAB)

    def _starts(self, key: str) -> Ints:
        """The place of a field in each call. A call may leave out its last fields."""
        places, tabs = self._delimiters
        index = self.field_index(key)
        before, after = (
            t.reshape(self.shape[0], -1)[:, self._columns] for t in (tabs[:-1], tabs[1:])
        )
        if not index.any():
            return places.take(before) + 1
        before = before + index
        is_there = (before < after) & (index >= 0)
        return np.where(is_there, places.take(before, mode="clip") + 1, self._missing)


def _parse_numbers(data: Any, starts: Ints, text: float) -> tuple[Floats, Ints]:
    """The number at each start, or NaN, and the place of the byte after it."""
    negative = data.take(starts) == _MINUS
    whole, ends = _parse_digits(data, first := starts + negative)
    has_digits = ends > first
    values = np.where(has_digits, whole, np.nan)
    if (has_point := has_digits & (data.take(ends) == _DOT)).any():
        first = ends + has_point
        decimals, ends = _parse_digits(data, first)
        scale = _POWERS.take(ends - first)
        values = (values * scale + decimals) / scale
    if negative.any():
        values, ends = np.where(negative, -values, values), np.where(has_digits, ends, starts)
    others = np.flatnonzero(~_ENDS_VALUE.take(data.take(ends)))
    first = starts[others]
    is_dot = (data.take(first) == _DOT) & _ENDS_VALUE.take(data.take(first + 1))
    ends[others[is_dot]] += 1
    if len(others := others[~is_dot]):
        values[others], ends[others] = _parse_floats(data, starts[others], text)
    return values, ends


def _parse_digits(data: Any, starts: Ints) -> tuple[Any, Ints]:
    """The integer in the first digits at each start, and the place of the byte after them."""
    whole, ends = np.zeros(len(starts), np.int32), starts.copy()
    for _ in range(_MAX_DIGITS):
        digits = data.take(ends) - np.uint8(_ZERO)
        if not (is_digit := digits < 10).any():
            break
        whole += is_digit * (9 * whole + digits)
        ends += is_digit
    return whole, ends


def _parse_floats(data: Any, starts: Ints, text: float) -> tuple[Floats, Ints]:
    """The numbers that are not plain decimals, and their ends, by NumPy's conversion of strings."""
    windows = np.lib.stride_tricks.sliding_window_view(data, _MAX_NUMBER_BYTES)[starts]
    lengths = _ENDS_VALUE[windows].argmax(1)  # 0 if the value is too long
    windows *= np.arange(_MAX_NUMBER_BYTES, dtype=np.uint8) < lengths.astype(np.uint8)[:, None]
    words = windows.view(f"S{_MAX_NUMBER_BYTES}").ravel()
    try:
        return words.astype(float), starts + lengths
    except ValueError:
        distinct, which = np.unique(words, return_inverse=True)
        return np.array([_float_or(word, text) for word in distinct])[which], starts + lengths


def _float_or(word: bytes, text: float) -> float:
    try:
        return float(word)
    except ValueError:
        return text
