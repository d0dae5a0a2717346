"""Stage 1: the design of open digits, its download, and the Aurora layouts."""

import functools
import hashlib
import http.server
import io
import sys
import tarfile
import threading
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import soundfile

import miniatures
import normalize
import prepare_corpus
from corpora import digit_strings, librispeech, open_commands, recordings
from corpora.raw_audio import read_raw
from helpers import ROOT, contents, ok, read_lines, refused, shell, tree
from normalize.recipe.search_space import read_search_space


def prepare(*options):
    return shell([sys.executable, ROOT / "local/prepare_corpus.py", "--exp", "exp", *options])


def test_strings_use_each_take_once_and_never_mix_groups():
    takes = [f"{digit}_ann_{take}.wav" for digit in range(10) for take in range(5)]
    arrangements = [list(digit_strings.arrange(takes, "ann", f"noise{n}")) for n in range(40)]
    for strings in arrangements:
        assert sorted(take for string in strings for take in string.takes) == takes
    strings = [string for strings in arrangements for string in strings]
    assert len({(take, string.group) for string in strings for take in string.takes}) == len(takes)
    lengths = Counter(len(string.takes) for string in strings)
    assert set(lengths) == set(range(1, 8)) and 0.42 < (lengths[1] + lengths[2]) / len(strings) < 0.58


def test_the_snr_is_over_active_speech_and_the_corpus_is_seeded():
    miniatures.digits("corpus")
    ok(prepare("--corpus-dir", "corpus", "--small"))
    clean, noisy = (soundfile.read(f"exp/audio/test_A_babble/ann-A_babble_{snr}-001.wav")[0] for snr in ("clean", 5))
    active = np.convolve(clean**2, np.ones(80) / 80, "same") > np.mean(clean**2) / 30
    assert 10 * np.log10(np.mean(clean[active] ** 2) / np.mean((noisy - clean)[active] ** 2)) == pytest.approx(
        5, abs=0.4
    )
    assert 25 < 10 * np.log10(np.mean(clean[active] ** 2) / np.mean(clean[:1300] ** 2)) < 50
    assert {line.split()[0] for line in read_lines("exp/data/dev/utt2cond").values()} == {"A"}
    first = contents("exp/audio/test_C_train")
    Path("exp").rename("earlier")
    ok(prepare("--corpus-dir", "corpus", "--small", "--nj", 2))
    assert contents("exp/audio/test_C_train") == first


def test_each_part_hears_its_own_stretch_of_a_noise(monkeypatch):
    monkeypatch.setattr(digit_strings, "_read", lambda path: np.arange(3000.0))
    speech = digit_strings.Speech(np.zeros(2500), None)
    heard = [
        set(digit_strings.noise_for(speech, "ramp", part, np.random.default_rng(0)))
        for part in ("train", "dev", "test")
    ]
    assert heard == [set(range(start, start + 1000)) for start in (0, 1000, 2000)]


def test_set_r_is_added_to_the_test_and_changes_nothing_else():
    miniatures.digits("corpus")
    assert "set R is left out" in ok(prepare("--corpus-dir", "corpus", "--small")).err
    before, dev = tree("exp/audio"), contents("exp/data/dev")
    conditions, parts = read_lines("exp/data/test/utt2cond"), miniatures.rooms("corpus")
    ok(prepare("--corpus-dir", "corpus", "--small", "--force"))
    after, now = tree("exp/audio"), read_lines("exp/data/test/utt2cond")
    assert all(after[name] == content for name, content in before.items() if name.endswith(".wav"))
    assert contents("exp/data/dev") == dev and conditions.items() < now.items()
    added = [line.split() for key, line in now.items() if key not in conditions]
    assert {tuple(line[:3]) for line in added} == {("R", "babble", snr) for snr in ("clean", "15", "10")}
    assert [parts[room] for room in {line[5] for line in added}] == ["test", "test"]
    Path("corpus/rooms/venetian.wav").unlink()
    refused(prepare("--corpus-dir", "corpus", "--small"), "rooms/venetian")


def test_a_held_out_speaker_is_heard_only_in_the_test():
    miniatures.digits("corpus")
    ok(prepare("--corpus", "digits_held_out", "--corpus-dir", "corpus", "--small"))
    speakers = {
        part: {key[:3] for key in read_lines(f"exp/data/{part}_ann/text")} for part in ("train_clean", "dev", "test")
    }
    assert speakers == {"train_clean": {"bob"}, "dev": {"bob"}, "test": {"ann"}}


@pytest.fixture
def server(monkeypatch):
    """The sources of a miniature corpus on loopback, and the list of requests."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    miniatures.digits("served")
    with tarfile.open("served/digits.tgz", "w:gz") as archive:
        archive.add("served/fsdd", "repository-commit")
        archive.addfile(tarfile.TarInfo("../escaped"), io.BytesIO())
    requests = []

    class Handler(http.server.SimpleHTTPRequestHandler):
        def log_message(self, *_):
            requests.append(self.path)

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(Handler, directory="served")) as running:
        threading.Thread(target=running.serve_forever, daemon=True).start()
        base = f"http://127.0.0.1:{running.server_port}"
        listing = ok(shell("cd served/fsdd/recordings; export LC_ALL=C; sha256sum * | sha256sum")).out
        noises = {
            name: (f"{base}/noise/{name}", hashlib.sha256(data).hexdigest())
            for name, data in contents("served/noise").items()
        }
        yield recordings.Sources((f"{base}/digits.tgz", listing[:64]), noises), requests
        running.shutdown()


def test_download_checks_content_and_fetches_only_what_is_missing(server):
    sources, requests = server
    recordings.download("got", sources)
    assert contents("got/fsdd/recordings") == contents("served/fsdd/recordings") and not list(Path().rglob("escaped"))
    requests.clear()
    Path("got/noise/car.wav").write_bytes(b"damaged")
    recordings.download("got", sources)
    assert requests == ["/noise/car.wav"] and contents("got/noise") == contents("served/noise")
    for name in ("noise/rain.wav", "digits.tgz"):
        Path("served", name).write_bytes(b"something else")
        with pytest.raises(ValueError, match=f"{name} does not have the expected SHA-256"):
            recordings.download(f"other {name[0]}", sources)
    assert not Path("other n/noise/rain.wav").exists()


def test_an_unreachable_download_falls_back_on_synthetic_speech_loudly(server, monkeypatch, capsys):
    Path("served/digits.tgz").unlink()
    monkeypatch.setattr(recordings, "pinned_sources", lambda: server[0])
    prepare_corpus.main(["--exp", "exp", "--small"])
    assert "USING SYNTHETIC SPEECH" in capsys.readouterr().err
    assert '"title": "synthetic speech' in Path("exp/data/corpus.json").read_text()
    voices = [
        {key.split("-")[0] for key in read_lines(f"exp/data/{part}/text")} for part in ("train_clean", "dev", "test")
    ]
    assert sum(map(len, voices)) == len(set.union(*voices)) > 40


def test_rooms_are_checked_and_unreachable_ones_cost_only_set_r(server, monkeypatch, capsys):
    miniatures.rooms("served")
    base = server[0].digits[0].removesuffix("digits.tgz")
    rooms = {
        name: (f"{base}rooms/{name}", hashlib.sha256(data).hexdigest())
        for name, data in contents("served/rooms").items()
    }
    monkeypatch.setattr(recordings, "pinned_sources", lambda: server[0]._replace(rooms=rooms))
    assert len(recordings.rooms_of_set_r("got", downloads=True)) == 8
    assert contents("got/rooms") == contents("served/rooms")
    Path("served/rooms/shop.wav").write_bytes(b"something else")
    with pytest.raises(ValueError, match=r"shop\.wav does not have the expected SHA-256"):
        recordings.rooms_of_set_r("wrong", downloads=True)
    Path("served/rooms/shop.wav").unlink()
    prepare_corpus.main(["--exp", "exp", "--small"])
    said = capsys.readouterr().err
    assert "set R is left out" in said and "SYNTHETIC" not in said


def test_librispeech_is_downloaded_and_checked_however_its_lines_end(server):
    miniatures.librispeech("original")
    base = server[0].digits[0].removesuffix("digits.tgz")
    parts = {part: (f"{base}{part}.tgz", librispeech.digest_in("original", part)) for part in librispeech.PINNED}
    transcript = Path("original/LibriSpeech/dev-clean/11/7/11-7.trans.txt")
    transcript.write_bytes(transcript.read_bytes().replace(b"\n", b"\r\n"))
    for part in parts:
        with tarfile.open(f"served/{part}.tgz", "w:gz") as packed:
            packed.add(f"original/LibriSpeech/{part}", f"LibriSpeech/{part}")
    librispeech.download("got", parts)
    assert contents("got/LibriSpeech/dev-clean/11/7") == contents(transcript.parent)
    server[1].clear()
    Path("got/LibriSpeech/train-clean-5/2/7/2-7-0003.flac").write_bytes(b"damaged")
    librispeech.download("got", parts)
    assert server[1] == ["/train-clean-5.tgz"]
    assert contents("got/LibriSpeech/train-clean-5/2/7") == contents("original/LibriSpeech/train-clean-5/2/7")
    Path("served/train-clean-5.tgz").write_bytes(Path("served/train-clean-5.tgz").read_bytes()[:100_000])
    with pytest.raises(ValueError, match="expected SHA-256"):
        librispeech.download("cut", parts)
    assert not Path("cut/LibriSpeech").exists()


def test_the_pinned_hashes_are_those_of_the_real_recordings(request):
    folder = request.getfixturevalue("recordings")
    assert recordings.is_fsdd(recordings.takes_in(folder))
    sources = recordings.pinned_sources()
    for kind, files in (("noise", sources.noises), ("rooms", sources.rooms)):
        for name, (address, digest) in files.items():
            assert hashlib.sha256((folder / kind / name).read_bytes()).hexdigest() == digest and " " not in address


@pytest.mark.parametrize("snr", [None, -5])
def test_byte_order_is_detected(snr):
    samples = miniatures.audio("O3", "a", snr)
    for order in "<>":
        assert np.array_equal(read_raw(samples.astype(f"{order}i2").tobytes()), samples)


def test_aurora2_in_any_case_order_and_layout():
    miniatures.aurora2("upper")
    miniatures.aurora2("lower", "<", str.lower, "TRAIN")
    results = []
    for folder in ("upper", "lower/speechdata"):
        ok(prepare("--corpus", "aurora2", "--corpus-dir", folder))
        results.append(
            [contents(f"exp/{part}") for part in ("data/test", "data/train_multi", "data/dev", "audio/test")]
        )
    assert results[0] == results[1]
    assert read_lines("exp/data/test/text")["FAK-C_street_-5-3O1A"] == "three oh one"
    speakers = {
        part: {key[:3] for key in read_lines(f"exp/data/{part}/text")} for part in ("train_clean", "train_multi", "dev")
    }
    assert speakers == {"train_clean": {"FAC", "FAG", "MAE"}, "train_multi": {"FAC", "FAG", "MAE"}, "dev": {"MBD"}}


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ("--corpus aurora", "did you mean"),
        ("--corpus aurora2", "--corpus-dir"),
        ("--corpus aurora2 --corpus-dir .", "TRAIN"),
        ("--corpus aurora3 --corpus-dir .", "LANGUAGE"),
        ("--corpus aurora4 --corpus-dir .", "egs/aurora4"),
        ("--corpus custom --corpus-dir .", "train"),
        ("--corpus-dir .", "DIGIT_SPEAKER_TAKE"),
        ("--corpus-dir gone", "not a directory"),
        ("--corpus aurora2 --offline", "--corpus digits only"),
        ("--corpus custom --train-dir a --dev-dir b --test-dir b", "must differ"),
    ],
)
def test_a_corpus_that_is_not_there(options, phrase):
    refused(prepare(*options.split()), phrase)


def write_commands(root, suffix="wav"):
    for speaker in range(12):
        for word, symbol in zip(("go", "no", "cat"), "123", strict=True):
            Path(root, word).mkdir(parents=True, exist_ok=True)
            samples = miniatures.audio(symbol, str(speaker), 60, 16000).astype(np.int16)
            soundfile.write(f"{root}/{word}/{speaker:08x}_nohash_0.{suffix}", samples, 16000)


def test_no_speaker_of_open_commands_is_in_two_parts_and_the_bootstrap_draws_them():
    miniatures.digits("corpus")
    write_commands("corpus/commands", "flac")
    ok(prepare("--corpus", "commands", "--corpus-dir", "corpus", "--small"))
    speakers = [{key[:8] for key in read_lines(f"exp/data/{part}/text")} for part in ("train_clean", "dev", "test")]
    assert sum(map(len, speakers)) == len(set.union(*speakers)) == 12
    assert {line.split()[3] for line in read_lines("exp/data/test/utt2cond").values()} == speakers[2]
    assert set(" ".join(read_lines("exp/data/test/text").values()).split()) == {"go", "no"}


def test_open_commands_is_downloaded_and_checked_by_its_samples(server):
    (address, _), noises, _ = server[0]
    write_commands("packed")
    write_commands("other/commands", "flac")
    with tarfile.open("served/commands.tgz", "w:gz") as packed:
        packed.add("packed", ".")
    archive = open_commands.Archive(address.replace("digits", "commands"), open_commands._digest_in("other"))
    open_commands.download("got", archive, noises)
    assert contents("got/commands/go") == contents("packed/go") and not Path("got/commands/cat").exists()
    server[1].clear()
    open_commands.download("got", archive, noises)
    assert server[1] == []
    with pytest.raises(ValueError, match="expected SHA-256"):
        open_commands.download("wrong", archive._replace(digest="0" * 64), noises)
    assert not Path("wrong/commands").exists()


def test_the_pinned_digest_is_that_of_the_real_commands(request):
    assert open_commands._digest_in(request.getfixturevalue("recordings")) == open_commands.PINNED.digest


def test_the_published_search_holds_the_chains_of_the_papers_and_none_of_ours():
    specs = {candidate.spec for candidate in read_search_space(ROOT / "conf/search/published.yaml").candidates}
    assert {normalize.from_yaml(path).spec for path in ROOT.glob("conf/norm/papers/*")} <= specs
    assert "csn+arma:order=3" in specs and not any("mask" in spec or "prior" in spec for spec in specs)
