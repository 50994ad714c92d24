"""Small input files for the tests of the readers and of the command."""


def vcf(*sites):
    """Each site is its calls, perhaps after ALT and a bar."""
    lines = [
        "##fileformat=VCFv4.2",
        "##contig=<ID=2>",
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="Call">',
        '##FORMAT=<ID=DP,Number=1,Type=Integer,Description="Depth">',
        "#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT a b c".replace(" ", "\t"),
    ]
    for k, site in enumerate(sites, 1):
        alt, _, calls = site.rpartition(" | ")
        cells = [2, k, "rs1" if k == 1 else ".", "A", alt or "C", ".", ".", ".", "GT"]
        lines.append("\t".join(map(str, [*cells, *calls.split()])))
    return "\n".join([*lines, ""])
