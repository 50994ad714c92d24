"""Allele counts from files and pandas tables.

`reader` picks the layout: `long` has a row for each sample, `wide` one for each locus, and `vcf`
takes its times from `dates`. Under the layouts, `text` decodes a file, `tables` finds its header
and rows, `cells` parses numbers and names, and `columns` says what they mean. Every layout gives
the loci as a stream of `block.Counts`.

The messages serve Python and the command alike, so each names both forms: "dates= (--dates)".
"""
