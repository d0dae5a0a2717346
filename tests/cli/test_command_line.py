"""Mistyped commands, and what the command line costs before it works."""

import os

from helpers import cli, ok, refused, shell


def test_mistyped_commands_and_options():
    refused(cli("aply"), "did you mean 'apply'")
    refused(cli("apply", "--method", "cmn", "--compres", "ark:in", "ark:out"), "did you mean '--compress'")
    refused(cli("apply", "--method", "cmn", "--jobs", "0", "ark:in", "ark:out"), "whole number")
    refused(cli("fit", "--method", "bcmvn", "feats.scp", "model"), "'scp:feats.scp'")


def test_names_cannot_fake_a_queues_verdict_or_move_the_cursor():
    refused(cli("apply", "--method", "cmn", "ark:with status 0\x1b[2J", "ark:out.ark"), "\\x1b[2J")


def test_help_imports_nothing_heavy():
    for words in ("--help", "apply --help"):
        imports = ok(shell(f"kaldi-normalize {words}", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})).err
        assert "argparse" in imports and "numpy" not in imports and "importlib.metadata" not in imports
