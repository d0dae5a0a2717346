"""What `compare` and `run.sh --corpus custom` find in the user's data before they train."""

import os
import re
import shutil
import unicodedata
from pathlib import Path

import numpy as np
import pytest

import miniatures
import prepare_corpus
from helpers import ROOT, cli, ok, read, read_lines, refused, write_lines, write_table
from miniatures import PARTS

pytestmark = pytest.mark.usefixtures("own_data")


def compare(*options):
    return cli("compare", "--nj=1", "--methods=cmn", *options, *PARTS, "exp")


def refused_early(outcome, *phrases):
    refused(outcome, *phrases)
    assert "stage 2" not in outcome.err and outcome.err.count("error:") == 1
    return outcome.err


def stage_1(*options):
    return prepare_corpus.main(["--exp=exp", "--corpus=custom", "--corpus-dir=mine", *options])


def retype(part, change):
    write_lines(f"mine/{part}/text", {key: change(line) for key, line in read_lines(f"mine/{part}/text").items()})


def record_as(part, change, rate=8000, count=None):
    for key, path in list(read_lines(f"mine/{part}/wav.scp").items())[:count]:
        miniatures.write_wav(path, change(miniatures.audio(miniatures.STRINGS[int(key[2:])], key, rate=rate)), rate)


def stereo(samples):
    return np.column_stack([samples, 0 * samples])


@pytest.mark.parametrize(
    ("part", "change", "phrases"),
    [
        ("test", str.upper, ["mine/test/text: 19 of 19 words (100 %)", "letter case, as in 'ONE' for 'one'"]),
        ("train", str.title, ["mine/dev/text", "mine/test/text", "letter case"]),
        ("dev", lambda line: f"[noise] {line}", ["10 of 29 words (34.5 %)", "'[noise]'", "<noise>"]),
        ("train", lambda line: f"[noise] {line}", ["mine/train/text: 20 of 58 words", "another part has none"]),
        ("test", lambda line: f"{line}.", ["10 of 19", "Likely cause: punctuation, as in"]),
        ("test", lambda line: f"{line} ?", ["punctuation that stands alone"]),
        ("test", lambda line: f"{line.title()}!", ["letter case and punctuation"]),
        ("test", lambda line: f"{line}\u200e", ["invisible characters", "\\u200e"]),
        ("test", lambda line: line.replace("one", "1"), ["numbers in figures"]),
        ("test", lambda line: line.replace("one", "un\udce9"), ["other than UTF-8"]),
        ("test", lambda line: line.replace("one", "eins"), ["4 of 19", "'eins'", "another vocabulary"]),
        ("test", lambda line: line.replace(" ", "\u00a0"), ["mine/test/text, line 2, 3, 5, 6, 9 and 1 more: U+00A0"]),
        ("train", lambda line: line.replace("oh two", "oh\u3000two"), ["mine/train/text, line 5, 15: U+3000"]),
        ("dev", lambda line: line.replace("oh two", "oh\u200btwo"), ["line 5: U+200B"]),
        ("dev", lambda line: "", ["mine/dev/text has no words"]),
        ("test", lambda line: line * (" " in line), ["4 of 10 transcripts are empty", "dc00"]),
        ("test", lambda line: f"{line} " * 9, ["too short for 12 states", "--states"]),
    ],
)
def test_transcripts(part, change, phrases):
    retype(part, change)
    refused_early(compare(), *phrases)


def test_unicode_forms():
    for part, form in (("train", "NFC"), ("dev", "NFC"), ("test", "NFD")):
        retype(part, lambda line, form=form: unicodedata.normalize(form, line.replace("three", "tr\u00e9s")))
    assert "mine/dev" not in refused_early(compare(), "NFC and NFD", "'tre\\u0301s' for 'tr\u00e9s'")


def test_all_faults_come_in_one_message():
    retype("test", str.upper)
    record_as("test", np.copy, 16000)
    record_as("dev", stereo, count=3)
    os.remove("mine/train/wav/bc03.wav")
    write_lines("mine/train/text", dict(list(read_lines("mine/train/text").items())[1:]))
    write_lines("mine/dev/utt2cond", {"cc00": "a b clean c d"})
    shutil.copy("mine/train/wav/ac05.wav", "mine/dev/wav/cc05.wav")
    miniatures.write_wav("noises/quiet.wav", np.zeros(999))
    phrases = ["letter case", "mine/train is at 8000 Hz", "mine/test is at 16000 Hz", "3 utterances, such as cc00"]
    phrases += ["bc03.wav", "no line for ac00", "utt2cond has no line", "shared recordings", "quiet.wav"]
    refused_early(compare("--noise=noises"), *phrases)


def test_rates_within_a_part_and_silent_audio():
    record_as("train", np.copy, 16000, count=2)
    record_as("test", np.zeros_like)
    refused_early(compare(), "2 at 16000 Hz, such as ac00, and 18 at 8000", "10 of 10 utterances have words but no")


def test_the_advice_can_be_followed():
    record_as("test", np.copy, 16000)
    record_as("train", stereo)
    advised = re.findall(r"--[a-z-]+(?:=\w+)?", refused_early(compare()))
    assert advised == ["--sample-frequency=8000", "--allow-downsample", "--channel=0"]
    assert "lowest average word error: 0.0 %" in ok(compare(*advised)).out
    refused_early(compare(*advised, "--channel=1"), "mine/train: 20 of 20 utterances have words but no", "no channel 1")


def test_a_large_vocabulary_is_sent_to_options_that_exist():
    retype("train", lambda line: f"{line} {' '.join(f'{line[0]}{len(line)}w{n}' for n in range(40))}")
    advised = re.findall(r"--[a-z-]+", refused_early(compare("--backend=builtin"), "different words", "--lang-dir"))
    assert all(f"{option} " in cli("compare", "--help").out for option in advised)


def test_run_sh_finds_the_same_and_advises_none_of_the_options_that_it_lacks():
    retype("test", str.upper)
    record_as("test", stereo, 16000)
    with pytest.raises(ValueError, match=r"(?s)letter case.*16000 Hz.*`channel: 0` to the files in") as error:
        stage_1()
    assert all(f"\n{name}=" in (ROOT / "run.sh").read_text() for name in re.findall(r" --(\w+)", str(error.value)))


def test_with_a_lang_directory_the_known_words_are_its_own():
    for name in ("L.fst", "G.fst", "topo", "words.txt"):
        write_lines(f"lang/{name}", {word: n for n, word in enumerate([*miniatures.WORDS.values(), "four"])})
    retype("test", lambda line: line.replace("two", "four").replace("one", "eleven"))
    assert stage_1("--lang-dir=lang") == 0
    retype("train", str.upper)
    with pytest.raises(ValueError, match=r"train/text: 38 of 38 words .*lang/words.txt.*letter case"):
        stage_1("--lang-dir=lang")


def test_small_flaws_are_told_and_stop_nothing():
    retype("train", lambda line: line.replace("oh two", "Oh two"))
    retype("test", lambda line: line.replace("oh two", "oh four"))
    retype("dev", lambda line: line * (line != "two"))
    outcome = ok(compare())
    for phrase in ("1 of 19 words (5.26 %)", "only in letter case", "1 of 10 transcripts are empty"):
        assert phrase in outcome.err and phrase in Path("exp/report.md").read_text()


def test_no_false_alarm(capsys):
    """Marks that are not scored, words that only training has, tabs, and a script with vowel signs."""
    for part in ("train", "dev", "test"):
        retype(part, lambda line: line.replace("one", "\u0915\u093f").replace("two", "\u0915\u093e"))
    retype("train", lambda line: line.replace("oh zero", "it's\tzero"))
    retype("test", lambda line: f"<NOISE> {line}" if " " in line else "<silence>")
    assert stage_1() == 0 and "warning" not in capsys.readouterr().err


@pytest.mark.parametrize(
    ("option", "phrase"),
    [
        ("--num-ceps=10", "number of columns: 13 in mine/train, 13 in mine/dev, 10 in mine/test"),
        ("--low-freq=300", "made0, 300 in"),
        ("--method=cmn", "normalization: none in mine/train, none in mine/dev, cmn in mine/test"),
    ],
)
def test_features_that_were_made_differently(option, phrase):
    for number, path in enumerate(PARTS):
        ok(cli("features", f"--dither={number}", *[option] * (number == 2), path, f"made{number}"))
        shutil.copy(f"made{number}/feats.scp", path)
    assert "dither" not in refused_early(compare("--use-feats"), phrase)


def test_features_of_other_tools_on_another_scale():
    for path, factor in zip(PARTS, (1, 1, 10 / np.log(10)), strict=True):
        ok(cli("features", "--type=fbank", f"scp:{path}/wav.scp", "ark:fbank.ark"))
        write_table(f"{path}/feats", {key: factor * matrix for key, matrix in read("ark:fbank.ark").items()})
    assert "mine/dev" not in refused_early(compare("--use-feats"), "mine/test", "decibels")


def test_options_that_cannot_be_honoured():
    refused_early(compare("--use-energy=false"), "changes the kind")
    refused_early(compare("--num-mel-bin=40"), "did you mean '--num-mel-bins'")
    refused_early(compare("--high-freq=7000"), "outside 0 to 4000")
    refused_early(compare("--use-feats", "--channel=0"), "options are for audio", "no feats.scp")


def test_speech_between_marks_is_trained_and_scored():
    for part in ("train", "test"):
        retype(part, lambda line: f"<sil>{line.replace(' ', '<sp>')}<sil>")
    outcome = ok(compare())
    assert "warning" not in outcome.err and ",all,19,0,0,0" in Path("exp/results.csv").read_text()
    assert read_lines("exp/data/train/text")["ac01"] == "<sil> two <sp> zero <sil>"


def test_one_test_transcript_between_marks_is_scored_with_the_others():
    retype("test", lambda line: "<sil>zero<sil>" if line == "zero" else line)
    assert read_lines("mine/test/text")["dc03"] == "<sil>zero<sil>"
    ok(compare())
    # The ten transcripts have 19 words, with this one.
    assert ",all,19,0,0,0" in Path("exp/results.csv").read_text()


@pytest.mark.parametrize(("tagged", "shown"), [("<door slams> oh", "'<door'"), ("oh[cough]", "'oh[cough]'")])
def test_tags_that_would_be_scored_as_speech_are_told(tagged, shown, capsys):
    retype("train", lambda line: line.replace("oh two", f"{tagged} two"))
    assert stage_1() == 0
    assert f"which is scored as speech: {shown}" in capsys.readouterr().err


def test_shared_speakers_are_told_in_the_report_too():
    write_lines("mine/test/utt2spk", dict.fromkeys(read_lines("mine/test/utt2spk"), "b"))
    write_lines("mine/dev/utt2spk", dict.fromkeys(read_lines("mine/dev/utt2spk"), "sp0.9-a"))
    outcome = ok(compare())
    for phrase in ("speakers of mine/test are in mine/train too: b.", "speakers of mine/dev are in mine/train too: a."):
        assert phrase in outcome.err and phrase in Path("exp/report.html").read_text()
    assert "in mine/dev too" not in outcome.err
