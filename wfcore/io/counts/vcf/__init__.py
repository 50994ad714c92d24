"""VCF and BCF files, read in blocks of sites.

`text` (with `lines` and `fields`, in NumPy) and `bcf` (through cyvcf2) give a file's records behind
the one interface of `records`. `file` gives the calls, and `evidence` compares them with the reads
and likelihoods beside them. `depths` gives those reads and likelihoods as the data.
"""

from wfcore.io.counts.vcf.file import Vcf

__all__ = ["Vcf"]
