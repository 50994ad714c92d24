"""VCF and BCF files, read in blocks of sites.

`text` (with `lines` and `fields`, in NumPy) and `bcf` (through cyvcf2) give a file's records behind
the one interface of `records`. `counting` adds the calls up by date, and `evidence` compares them
with the reads and likelihoods beside them.
"""

from wfcore.io.counts.vcf.counting import Vcf
from wfcore.io.counts.vcf.text import is_vcf

__all__ = ["Vcf", "is_vcf"]
