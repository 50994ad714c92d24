"""Allele counts from files and pandas tables.

`reader` picks the layout: `long` has a row for each sample, `wide` one for each locus, and `vcf`
takes its times from `dates`. `columns` says what a table's columns mean, and `io.tables` does all
that does not depend on counts. Every layout gives the loci as a stream of `block.Counts`.

The messages serve Python and the command alike, so each names both forms: "dates= (--dates)".
"""
