"""Channels and protocols from Myokit, as plain data that needs no Myokit afterwards.

`channels` is the entry point. `clamped_model` expands a model's equations as polynomials in its
states, with `formulas` of voltage as coefficients. `schemes` reads Markov schemes from the linear
ones, `currents` finds the current that those gate, and `gating` multiplies them into one channel.
`comparison` then checks that channel against Myokit's `evaluation` of the model, and names what
differs: a held state, or one of the current's `factors`.
"""
