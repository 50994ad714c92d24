"""The hidden Markov model that `likelihood` runs.

stages      from the model and the sampling times: nodes, and steps between them
tally       from the counts: the distinct samples, and the runs of them that loci share
backward    a tally's values, taken back through one stage
"""
