"""Models of one allele's frequency, in one population or in several demes."""
