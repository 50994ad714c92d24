"""`wfcore simulate --help` says what each flag does."""

import argparse

from wfcore.cli import simulate


def test_every_flag_has_a_description_besides_its_default():
    commands = argparse.ArgumentParser().add_subparsers()
    simulate.add_to(commands)
    flags = {flag.dest: flag.help or "" for flag in commands.choices["simulate"]._actions}
    assert {"preset", "k2", "backend", "rng"} <= flags.keys()
    assert [name for name, text in flags.items() if len(text.partition("(")[0].split()) < 3] == []
