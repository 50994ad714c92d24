"""The table in docs/limits.md gives the limits that the code enforces."""

import re

import pytest
from helpers import ROOT

import wfcore as wf
from wfcore import _limits as general
from wfcore.engine import long_runs
from wfcore.inference.data import samples
from wfcore.inference.likelihoods import hmm
from wfcore.io.counts import columns
from wfcore.io.counts.vcf import depths, lines, records, text
from wfcore.io.myokit import clamped_model, protocols
from wfcore.io.tables import limits as tables
from wfcore.models.channels import clamped, refinement, tracing
from wfcore.models.channels import limits as channels
from wfcore.models.membrane import table as rate_table
from wfcore.schemes import exact

# By words of the row, with its first column filled in.
LIMITS = {
    "Any run | `paths`": general.MAX_PATHS,
    "Any run | Steps": long_runs.TOO_LONG,
    "Steps of a path": long_runs.MOST_STEPS,
    "Distinct (k2, k3)": exact.MOST_LAWS,
    "`conditioned` | Times": general.MAX_CONDITIONED_SAVES,
    "| Schemes × `dts`": general.MAX_STUDY_RUNS,
    "`reference_dt`": long_runs.TOO_LONG,
    "plot` | States": general.MAX_PLOTTED_STATES,
    "plot` | Lines": general.MAX_PLOTTED_LINES,
    "`spectrum` | `n`": general.MAX_SPECTRUM,
    "`moment` | `n`": general.MAX_MOMENT,
    "Distinct times": general.MAX_GRID_CASES,
    "Distinct sets": general.MAX_GRID_CASES,
    "`epochs`": general.MAX_EPOCHS,
    "`edges`": general.MAX_EDGES,
    "`from_alleles`": general.MAX_ALLELES,
    "`steady_state`": general.MAX_DENSE_STATES,
    "States, for `covariance`": general.MAX_COVARIANCE_STATES,
    "`demes`": general.MAX_DEMES,
    "epochs in all": general.MAX_DEME_EPOCHS,
    "`migration`": general.MAX_MIGRATIONS,
    "Demes, for `covariance`": general.MAX_COVARIANCE_DEMES,
    "`from_demes`": general.MAX_DEMES_FILE,
    "`Samples` | `pool_sizes`": samples.MAX_POOL_SIZE,
    "Copies sampled": hmm.MAX_COPIES,
    "Characters in a line": tables.MAX_LINE,
    "| Columns": tables.MAX_COLUMNS,
    "A count or a size": tables.MAX_COPIES,
    "A position": columns._MAX_POSITION,
    "Rows × columns": tables.MAX_CELLS,
    "Loci × distinct times": tables.MAX_SPARSE_SAMPLES,
    "`dates` | Rows": tables.MAX_LOOKUP_ROWS,
    "`dates` | Cells": tables.MAX_LOOKUP_CELLS,
    "`dates` | Characters": tables.MAX_LOOKUP,
    "decompressed": tables.MAX_WORKBOOK,
    "text of the sheet": tables.MAX_LOOKUP,
    "BCF | Samples": records.MAX_INDIVIDUALS,
    "one call": records.MAX_PLOIDY,
    "A line of text": lines.MAX_LINE_BYTES,
    "`POS`": text._MAX_POSITION_DIGITS,
    "`ALT`": depths._MAX_ALLELES,
    "`AD`": tables.MAX_COPIES // 2,
    "Replicates × distinct times": tables.MAX_SPARSE_SAMPLES,
    "in one piece": tables.MAX_MEMORY,
    "`Membrane` | `count`": clamped.MAX_CHANNELS,
    "`Protocol` | Times": channels.MAX_TIMES,
    "Straight lines": tracing._MAX_SAMPLES,
    "Steps, and pieces": channels.MAX_PIECES,
    "the channel's states": channels.MAX_OCCUPANCIES,
    "the channel's transitions": channels.MAX_RATES,
    "along ramps": refinement._MAX_NODES,
    "table of rates": rate_table._MAX_NODES,
    "inject` | `times`": channels.MAX_TIMES,
    "Values of the current": channels.MAX_CURRENTS,
    "States of a channel": clamped_model.MAX_STATES,
    "power of a gate": clamped_model.MAX_POWER,
    "multiply out": clamped_model._MAX_TERMS,
    "Events of a protocol": protocols._MAX_EVENTS,
}
POWERS = "⁰¹²³⁴⁵⁶⁷⁸⁹"


def numbers(cell):
    """The numbers in a cell, which are written as 2,000, 10⁷, 2 · 10⁷ or 64 MB."""
    for factor, power in re.findall(rf"(?:(\d) · )?10([{POWERS}]+)", cell):
        yield int(factor or 1) * 10 ** int(power.translate(str.maketrans(POWERS, "0123456789")))
    for digits, megabytes in re.findall(r"\b(\d+(?:,\d{3})*)\b(?! ·)( MB)?", cell):
        yield int(digits.replace(",", "")) * (10**6 if megabytes else 1)


@pytest.fixture(scope="module")
def rows():
    """The numbers in the last column, by the text of the whole row."""
    page = (ROOT / "docs" / "limits.md").read_text("utf-8").partition("\n## ")[0]
    found, where = {}, ""
    for first, what, limit in re.findall(r"^\|(.*)\|(.*)\|(.*)\|$", page, re.MULTILINE):
        where = first if first.strip() else where
        found[f"{where}|{what}|{limit}"] = set(numbers(limit))
    return found


def test_each_row_has_the_limit_of_the_code(rows):
    for words, limit in LIMITS.items():
        matches = [stated for row, stated in rows.items() if words in row]
        assert any(limit in stated for stated in matches), f"no row with {words!r} has {limit:,}"


@pytest.mark.parametrize("module", [general, tables, channels], ids=lambda m: m.__name__)
def test_no_limit_is_missing_from_the_table(rows, module):
    stated = set().union(*rows.values())
    limits = {name: value for name, value in vars(module).items() if name.startswith("MAX_")}
    assert limits
    assert {name: value for name, value in limits.items() if value not in stated} == {}


def test_a_sample_of_three_billion_is_refused_by_a_named_limit(tmp_path):
    model = wf.WrightFisher.from_population(100)
    with pytest.raises(ValueError, match="sizes must be at most 10,000,000 copies"):
        wf.loglikelihood(model, wf.Samples([0, 10], [1, 2], 3e9))
    for table, options in [
        ("time,count,size\n0,1,10\n10,2,3000000000\n", {}),
        ("ID,d1,n1,d2,n2\na,1,10,2,3e9\n", {"times": [0, 10]}),
    ]:
        (tmp_path / "counts.csv").write_text(table)
        with pytest.raises(ValueError, match="at most the limit of 2,147,483,647"):
            wf.Samples.read(tmp_path / "counts.csv", **options)
