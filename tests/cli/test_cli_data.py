"""`wfcore fit` on pools, replicates, genotype likelihoods and PLINK's files."""

import shlex
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from files import vcf

import wfcore as wf
from wfcore.cli import main

SYNC = """2L 7 A 30:10:0:0:0:0 28:12:0:0:0:0 15:25:0:0:0:0 10:30:0:0:0:0
2L 8 C 0:0:40:0:0:0 0:0:39:1:0:0 0:0:40:0:0:0 0:0:40:0:0:0
2L 9 C 0:0:20:20:0:0 0:0:10:30:0:0 0:0:22:18:0:0 0:0:15:25:0:0
"""
POOLS = "pools.sync --times 0 0 20 20"
BED = "x.bed --dates dates.tsv --pseudo-haploid"


@pytest.fixture(autouse=True)
def in_a_folder_with_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("pools.sync").write_text(SYNC)
    Path("dates.tsv").write_text("a\t0\nb\t10\nc\t20\n")
    Path("some.txt").write_text("c\n\na\n")
    Path("reads.vcf").write_text(vcf("9,1:0,10,30 5,5:10,0,10 2,8:30,10,0", keys="AD:PL"))
    Path("x.bed").write_bytes(bytes([0x6C, 0x1B, 1, 0b00_00_11, 0b11_01_00]))
    Path("x.bim").write_text("1 rs1 0 10 G A\n1 rs2 0 20 T C\n")
    Path("x.fam").write_text("".join(f"f {name} 0 0 0 -9\n" for name in "abc"))


def fit(flags):
    return main(["fit", "--size", "100", "--out", "fits.csv", *shlex.split(flags)])


def expect(data, alleles, **options):
    model = partial(wf.WrightFisher.from_population, 100)
    found = wf.fit(model, data, {"selection": (-0.2, 0.2)}, null={"selection": 0}, **options)
    table, expected = pd.read_csv("fits.csv"), found.to_frame()
    pd.testing.assert_frame_equal(table[expected.columns], expected, rtol=1e-4)
    assert list(table)[-2:] == ["allele", "q_value"]
    assert "".join(table.allele) == alleles


@pytest.mark.parametrize("is_shared", [True, False])
def test_replicate_pools_from_a_sync_file(is_shared, capsys):
    flags = "--replicates x,y x y --pool-sizes 50 60 70 80 --error 0.01 --min-frequency 0.05"
    fit(f"{POOLS} {flags} {'' if is_shared else '--no-shared-start'}")
    counts = [[[10, 25], [12, 30]], [[20, 18], [30, 25]]]
    design = {"replicates": ["x", "y"], "pool_sizes": [[50, 70], [60, 80]], "error": 0.01}
    expect(wf.Samples([0, 20], counts, 40, **design), "TG", shared_start=is_shared)
    assert "below min_frequency=: 1" in capsys.readouterr().out


def test_reads_of_some_individuals_with_pool_sizes_by_name():
    fit("reads.vcf --dates dates.tsv --field AD --individuals a c --pool-sizes c=30 a=20")
    expect(wf.Samples([0, 20], [[1, 8]], 10, pool_sizes=[20, 30]), "C")


def test_genotype_likelihoods():
    fit("reads.vcf --dates dates.tsv --field PL --plot profile.png")
    phred = np.array([[[0, 10, 30], [10, 0, 10], [30, 10, 0]]])
    expect(wf.Genotypes([0, 10, 20], 10 ** (-phred / 10)), "C")


def test_a_demes_history_keeps_the_design_of_the_data():
    demes = "time_units: generations\ndemes: [{name: a, epochs: [{start_size: 100}]}]\n"
    Path("history.yaml").write_text(demes)
    flags = "--replicates x y x y --pool-sizes 50"
    fit(f"{POOLS} {flags}")
    main(
        shlex.split(f"fit pools.sync --times 20 20 0 0 --ago {flags} --demes history.yaml --out d")
    )
    pd.testing.assert_frame_equal(pd.read_csv("d"), pd.read_csv("fits.csv"), rtol=1e-4)


def test_a_bed_file_with_a_list_of_individuals():
    fit(f"{BED} --individuals-file some.txt")
    expect(wf.Samples([0, 20], [[0, 1], [1, 0]], 1), "GT")


@pytest.mark.parametrize(
    ("name", "called"),
    [
        ("x.bim", "the .bim file"),
        ("x.fam", "the .fam file"),
        ("dates.tsv", "--dates"),
        ("some.txt", "--individuals-file"),
    ],
)
def test_resuming_is_refused_once_any_input_has_changed(name, called, capsys, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Path, "replace", interrupt)
    flags = f"{BED} --individuals-file some.txt --resume"
    assert fit(flags) == 130
    Path(name).write_text(Path(name).read_text() + "\n")
    with pytest.raises(SystemExit, match="2"):
        fit(flags)
    assert f"saved with other content in {called}. " in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (f"{BED} --out x.bim", "is an input"),
        (f"{BED} --individuals a --individuals-file some.txt", "not both"),
        (f"{BED} --individuals z", "(--individuals) must list samples"),
        (f"{BED} --individuals a c --replicates x y", "as SAMPLE=VALUE"),
        (f"{BED} --field PL", "--pseudo-haploid is for counts, but --field PL"),
        ("x.bed --dates dates.tsv --field PL", "Leave out --field"),
        ("reads.vcf --dates dates.tsv --field GL --calibrate simulation", "is for counts"),
        ("reads.vcf --dates dates.tsv", "--field AD reads"),
        (f"{POOLS} --pool-sizes many", "--pool-sizes must be numbers"),
        (f"{POOLS} --pool-sizes a=1 2", "SAMPLE=VALUE once for each"),
        (f"{POOLS} --replicates x y", "(--replicates) must have one value for each of 4"),
        (f"{POOLS} --error 0.5", "--error must be"),
        (f"{POOLS} --min-frequency nan", "--min-frequency must be"),
    ],
)
def test_a_mistake_about_the_data_gets_one_line(flags, message, capsys):
    with pytest.raises(SystemExit, match="2"):
        fit(flags)
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
