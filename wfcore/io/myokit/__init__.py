"""Channels and protocols from Myokit, as plain data that needs no Myokit afterwards."""
