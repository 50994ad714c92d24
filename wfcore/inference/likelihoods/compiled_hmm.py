"""A hidden Markov model as the flat arrays that the compiled backward pass reads."""

from typing import NamedTuple

import numpy as np

from wfcore import _kernels
from wfcore._checks import Floats, Ints, Mask
from wfcore.inference.likelihoods.backward import EmissionSite, Stage
from wfcore.inference.likelihoods.hmm import HMM
from wfcore.theory.diffusion.grid.banded import BandedMatrix, flushed_exp

_PANEL = 8  # as in the kernel
_ROUGH_FLOOR = 1e-8  # the forward pass leaves out smaller transition probabilities
_NEAR_FLOOR = 1e-30  # and the pruned backward pass smaller ones than this


class CompiledHMM(NamedTuple):
    """An HMM as flat arrays. Each array over nodes is padded to whole panels.

    Attributes
    ----------
    steps : (steps, 7) array
        The rows and the columns of the step's matrix; its first panel, and that of its transpose,
        or −1 for the start; its first site, its first site at the end, and the next step's first.
    sites : (sites, 5) array
        The index of the site's time, and where these rows start in `table`: the frequencies if it
        comes after the step's noise, and if before; the fraction of the noise that comes before
        it; and the frequencies for the rough forward pass.
    panels : (panels, 5) array
        For 8 rows of a matrix: the first column and the end; where they start in `entries`; and
        the first column and the end without the far tails.
    entries, largest : (columns, 8) and (columns,) arrays
        The columns of all panels, and the largest entry of each.
    table : array
        Rows over nodes, end to end. It starts with `nodes` zeros and as many ones.
    """

    steps: Ints
    sites: Ints
    panels: Ints
    entries: Floats
    largest: Floats
    table: Floats
    initial: Floats
    nodes: int


def compile_hmm(hmm: HMM) -> CompiledHMM:
    """Lay out an HMM for the kernel."""
    # A step is a stage with a transition, and the stages without one that follow it.
    steps: list[tuple[Stage, list[EmissionSite]]] = [(Stage(None, None), [])]
    for stage in hmm.stages:
        if stage.transition:
            steps.append((stage, []))
        steps[-1][1].extend([stage.end] if stage.end else [])
    sizes = [_padded(len(hmm.log_initial))]
    sizes += [_padded(s.transition.shape[1]) if s.transition else sizes[0] for s, _ in steps]
    table, matrices = _Table(max(sizes)), _Panels()

    rows: list[list[int]] = []
    sites: list[list[int]] = []
    for k, (stage, ends) in enumerate(steps):
        first = len(sites)
        sites += _held_sites(stage, table) if stage.within else []
        first_end = len(sites)
        if ends:
            offsets = table.add(_frequencies(np.array([site.logits for site in ends])))
            sites += [[site.time, own, 0, 0, own] for site, own in zip(ends, offsets, strict=True)]
        panels = matrices.add(stage.transition) if stage.transition else (-1, -1)
        rows.append([sizes[k], sizes[k + 1], *panels, first, first_end, len(sites)])

    initial = np.zeros(sizes[0])
    initial[: len(hmm.log_initial)] = flushed_exp(hmm.log_initial)
    entries = _aligned(np.concatenate(matrices.entries))
    return CompiledHMM(
        np.array(rows, np.int64),
        np.array(sites, np.int64).reshape(-1, 5),
        np.concatenate(matrices.panels),
        entries,
        entries.max(axis=1),
        _aligned(np.concatenate(table.parts)[None])[0],
        initial,
        max(sizes),
    )


def _held_sites(stage: Stage, table: "_Table") -> list[list[int]]:
    """The rows of `CompiledHMM.sites` for the observations within a step."""
    # Observations at one time share their rows, which tells the kernel to keep them together.
    new = np.append(True, stage.weights[1:-1].any(axis=1))
    before, after = (
        _frequencies(np.array([site.logits for site in side])[new])
        for side in zip(*stage.within, strict=True)
    )
    noise_before = np.cumsum(stage.weights[:-1], axis=0)[new]
    offsets = np.transpose([table.add(after), table.add(before), table.add(noise_before)])
    [rough] = table.add(_off_the_boundary(after[None, len(after) // 2]))
    by_site = zip(stage.within, offsets[np.cumsum(new) - 1].tolist(), strict=True)
    return [[site.time, *own, rough] for (site, _), own in by_site]


class _Table:
    """The rows of `CompiledHMM.table`, as they are gathered."""

    def __init__(self, nodes: int) -> None:
        self.parts, self._length = [np.zeros(nodes), np.ones(nodes)], 2 * nodes

    def add(self, rows: Floats) -> Ints:
        """Add (rows, nodes) values, and return where each row starts."""
        padded = np.zeros((len(rows), _padded(rows.shape[1])))
        padded[:, : rows.shape[1]] = rows
        self.parts.append(padded.ravel())
        self._length += padded.size
        return np.arange(self._length - padded.size, self._length, padded.shape[1])


class _Panels:
    """The panels of the transition matrices, as they are gathered. One that recurs is shared."""

    def __init__(self) -> None:
        self.panels: list[Ints] = [np.empty((0, 5), np.int64)]
        self.entries: list[Floats] = [np.zeros((1, _PANEL))]
        self._known: dict[BandedMatrix, tuple[int, int]] = {}

    def add(self, matrix: BandedMatrix) -> tuple[int, int]:
        """The first panel of the matrix, and that of its rough transpose."""
        if matrix not in self._known:
            band, firsts = matrix.padded()
            rows, offsets = np.nonzero(band)
            columns, values = firsts[rows] + offsets, band[rows, offsets]
            large = (values > _ROUGH_FLOOR) | _at_boundary(rows, len(band))
            self._known[matrix] = (
                self._add(rows, columns, values, matrix.shape[0]),
                self._add(columns[large], rows[large], values[large], matrix.shape[1]),
            )
        return self._known[matrix]

    def _add(self, rows: Ints, columns: Ints, values: Floats, height: int) -> int:
        count, panel = _padded(height) // _PANEL, rows // _PANEL
        first, stop = _spans(panel, columns, count)
        near = (values > _NEAR_FLOOR) | _at_boundary(rows, height)
        widths = stop - first
        offsets = np.cumsum(widths) - widths
        entries = np.zeros((widths.sum() + 1, _PANEL))
        entries[offsets[panel] + columns - first[panel], rows % _PANEL] = values
        offsets += sum(map(len, self.entries))
        self.entries.append(entries)
        self.panels.append(
            np.column_stack([first, stop, offsets, *_spans(panel[near], columns[near], count)])
        )
        return sum(map(len, self.panels)) - count


def _spans(panel: Ints, columns: Ints, count: int) -> tuple[Ints, Ints]:
    """The first column of each of `count` panels, and the end. Both are even."""
    first, stop = np.full(count, columns.max(initial=0), np.int64), np.zeros(count, np.int64)
    np.minimum.at(first, panel, columns)
    np.maximum.at(stop, panel, columns + 2)
    return np.minimum(first, stop) & -2, stop & -2


def _at_boundary(rows: Ints, count: int) -> Mask:
    """The rows that are never truncated: a tiny step off a boundary may be all that data allow."""
    return np.asarray((rows == 0) | (rows == count - 1))


def _frequencies(logits: Floats) -> Floats:
    from scipy.special import expit

    return np.asarray(expit(logits))


def _off_the_boundary(x: Floats) -> Floats:
    """Frequencies for the rough pass: an allele lost by a step's end may be seen within it."""
    margin = min(x[0, 1], 1 - x[0, -2]) / 2
    return x.clip(margin, 1 - margin)


def _padded(nodes: int) -> int:
    return -(-nodes // _PANEL) * _PANEL


def _aligned(values: Floats) -> Floats:
    copy = _kernels.loop.aligned(*values.shape)
    copy[:] = values
    return copy
