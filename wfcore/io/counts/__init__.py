"""Allele counts and genotype likelihoods from files and pandas tables.

`reader` picks the layout: `long` has a row for each sample, `wide` one for each locus, and `sync`
has pooled reads. The `formats` of genotypes implement `genotype_file`; `individuals` adds up their
calls by the `dates`. `columns` says what a table's columns mean, and `io.tables` does all that does
not depend on counts. Every layout gives the loci as a stream of `block.Block`, which `frequency`
filters and `design` arranges by replicate and time.

The messages serve Python and the command alike, so each names both forms: "dates= (--dates)".
"""
