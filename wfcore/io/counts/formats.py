"""The formats of genotypes by individual. The first that recognises a file reads it."""

from wfcore.io.counts.filesets import Eigenstrat, Plink
from wfcore.io.counts.genotype_file import GenotypeFile
from wfcore.io.counts.vcf import Vcf

GENOTYPE_FILES: tuple[type[GenotypeFile], ...] = (Vcf, Plink, Eigenstrat)
