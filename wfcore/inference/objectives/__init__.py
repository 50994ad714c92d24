"""Objectives: from named parameters to a log-likelihood for each locus or recording.

`fit`, the optimizers and `Fit` know data only through `base.Objective`. A new kind of data is a
subclass of that, and a line in `kinds`.
"""
