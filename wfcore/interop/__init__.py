"""Myokit, Demes and xarray. Each is an extra, imported when first used."""
