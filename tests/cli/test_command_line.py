"""Mistyped commands, and what the command line costs before it works."""

import os
import re

import pytest

from helpers import cli, features, ok, refused, shell, write_table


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


def test_a_value_may_start_with_a_minus_but_a_forgotten_one_is_noticed():
    write_table("in", features())
    ok(cli("fit", "--method=cmn", "ark:in.ark", "./-model.json"))
    ok(cli("apply", "--model", "-model.json", "ark:in.ark", "ark:out.ark"))
    refused(cli("apply", "--model", "--compress", "ark:in.ark", "ark:out.ark"), "--model: expected one argument")


@pytest.mark.parametrize("command", ["compare", "data-dir", "stats", "add-noise"])
def test_kaldis_options_are_answered_only_with_options_of_this_command(command):
    usage = cli(command, "--help").out
    for option in ("--norm-vars", "--spk2utt"):
        message = refused(cli(command, f"{option}=x")).err.partition("error:")[2]
        assert set(re.findall(r"--[\w-]+", message)) - {option} <= set(re.findall(r"--[\w-]+", usage))
