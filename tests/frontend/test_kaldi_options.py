"""Each option of Kaldi's programs gives Kaldi's result, or is refused by name with the reason."""

import os
import re
from pathlib import Path

import kaldi_native_fbank as knf
import numpy as np
import pytest

from helpers import assert_same, cli, features, ok, read, refused, shell, write_lines, write_table
from miniatures import audio, kaldi_directory, write_wav

SAMPLES = audio("12", "a", 20)
SHARED_OPTIONS = [
    "--subtract-mean=true",
    "--subtract-mean=false --vtln-warp=1.0 --output-format=kaldi --debug-mel=false --max-feature-vectors=9 --verbose=0",
    "--vtln-warp=0.9",
    "--vtln-warp=1.12 --vtln-low=200 --vtln-high=3000 --low-freq=50 --high-freq=-100",
    "--vtln-map=ark:utt2warp",
    "--vtln-map=ark:spk2warp --utt2spk=ark:utt2spk",
    "--snip-edges=false --frame-shift=30",
    "--round-to-power-of-two=false --remove-dc-offset=false --window-type=blackman --blackman-coeff=0.4",
    "--window-type=sine --use-energy=true --energy-floor=1e7 --htk-compat --channel=0 --min-duration=0.5",
    "--window-type=rectangular --use-energy=false --htk-compat --preemphasis-coefficient=0",
    "--window-type=hanning --allow-downsample --allow-upsample --print-args=false --num-mel-bins=15",
]


@pytest.fixture(autouse=True)
def recording(in_own_folder):
    write_lines("wav.scp", {"a": write_wav("a.wav", SAMPLES), "b": write_wav("b.wav", SAMPLES[:230])})


def extracted(*options):
    ok(cli("features", *options, "scp:wav.scp", "ark:out.ark"))
    return read("ark:out.ark")


@pytest.mark.parametrize("options", SHARED_OPTIONS)
@pytest.mark.parametrize("kind", ["mfcc", "fbank"])
def test_front_end_options_in_a_file_and_on_the_command_line(kaldi, kind, options):
    if kind == "fbank" and "--utt2spk" in options:
        pytest.skip("compute-fbank-feats refuses its own --utt2spk")
    for name, table in {"utt2warp": {"a": 0.85}, "spk2warp": {"s": 1.1}, "utt2spk": {"a": "s", "b": "s"}}.items():
        write_lines(name, table)
    words = ["--sample-frequency=8000", "--dither=0", *options.split()]
    Path(f"{kind}.conf").write_text("\n".join(words))
    ok(shell([f"compute-{kind}-feats", *words, "scp:wav.scp", "ark:kaldi.ark"]))
    assert_same(extracted("--config", f"{kind}.conf"), read("ark:kaldi.ark"), 2e-3)
    assert_same(extracted("--type", kind, *words), read("ark:kaldi.ark"), 2e-3)


@pytest.mark.parametrize("seed", range(12))
def test_random_options_against_kaldi_native_fbank(seed):
    rng, kind = np.random.default_rng(seed), ["mfcc", "fbank"][seed % 2]
    judge = knf.MfccOptions() if kind == "mfcc" else knf.FbankOptions()
    frame = {name: bool(rng.integers(2)) for name in ("remove_dc_offset", "round_to_power_of_two", "snip_edges")}
    frame["window_type"] = str(rng.choice(["povey", "hamming", "hanning", "rectangular", "sine", "blackman"]))
    flags = ["use_energy", "raw_energy", "htk_compat", *(["use_power", "use_log_fbank"] if kind == "fbank" else [])]
    own = {name: bool(rng.integers(2)) for name in flags}
    mel = {"low_freq": int(rng.integers(100)), "high_freq": -int(rng.integers(400))}
    for target, settings in (
        (judge.frame_opts, frame | {"samp_freq": 8000, "dither": 0}),
        (judge, own),
        (judge.mel_opts, mel),
    ):
        for name, value in settings.items():
            setattr(target, name, value)
    judge.mel_opts.num_bins = bins = int(rng.integers(15, 41))
    computer = knf.OnlineMfcc(judge) if kind == "mfcc" else knf.OnlineFbank(judge)
    computer.accept_waveform(8000, SAMPLES.tolist())
    computer.input_finished()
    expected = [computer.get_frame(index) for index in range(computer.num_frames_ready)]
    words = [f"--{name}={value}" for name, value in (frame | own | mel | {"num-mel-bins": bins}).items()]
    np.testing.assert_allclose(extracted("--type", kind, *words)["a"], expected, rtol=2e-3, atol=2e-3)


def test_options_that_change_nothing_are_accepted():
    Path("mfcc.conf").write_text("--sample-frequency=8000\n--subtract-mean=false\n--vtln-warp=1.0\n")
    assert_same(extracted("--config=mfcc.conf"), extracted())
    assert "did you mean" not in refused(cli("features", "--colour=red", "scp:wav.scp", "ark:o"), "'colour'").err


@pytest.mark.parametrize("program", ["apply-cmvn", "compute-cmvn-stats", "compute-mfcc-feats", "compute-fbank-feats"])
def test_no_option_of_kaldis_is_unknown(kaldi, program):
    write_table("in", features())
    options = re.findall(
        r"^  (--[\w-]+) +:.*?default = \"?([^\")]*)\"?\)$", shell([program, "--help"]).err, re.M | re.S
    )
    assert len(options) > 6
    for name, default in options:
        if "cmvn" in program:
            outcome = cli("apply", "--method=cmn", f"{name}={default}", "ark:in.ark", "ark:o")
        else:
            outcome = cli("features", "--type", program.split("-")[1], f"{name}={default}", "scp:wav.scp", "ark:o")
        assert "unknown" not in outcome.err, name


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        ("apply --norm-vars=true", "--method cmvn"),
        ("apply --skip-dims=0", "columns="),
        ("apply --reverse", "undoes"),
        ("fit --weights=ark:w", "weigh the same"),
        ("fit --spk2utt=ark:s", "--utt2spk"),
        ("features --output-format=htk", "htk,kind=MFCC_E:FOLDER"),
        ("features --write-utt2dur=ark,t:d", "get_utt2dur.sh"),
    ],
)
def test_what_is_refused_is_named_with_the_reason(words, reason):
    refused(cli(*words.split(), "scp:wav.scp", "ark:o"), words.split()[1].split("=")[0], reason)


def test_a_frame_shift_is_rounded_as_kaldi_rounds_it():
    write_lines("wav.scp", {"a": write_wav("a.wav", np.resize(SAMPLES, 220500), 22050)})
    Path("mfcc.conf").write_text("--sample-frequency=22050\n--frame-shift=12.471655328798185\n")
    assert len(extracted("--config=mfcc.conf")["a"]) == 803


@pytest.mark.parametrize(
    ("line", "text"), [("--frame-shift=10", "0.010"), ("", "0.01"), ("--frame-shift=12.5", "0.0125")]
)
def test_frame_shift_is_spelled_as_make_mfcc_spells_it(line, text):
    kaldi_directory("src", "a", ["1"])
    Path("mfcc.conf").write_text(f"--sample-frequency=8000\n{line}\n")
    ok(cli("features", "--config=mfcc.conf", "src", "dest"))
    assert Path("dest/frame_shift").read_text() == f"{text}\n"


@pytest.mark.parametrize("table", ["spk2warp", "utt2warp"])
def test_a_directory_is_warped_as_make_mfcc_does_it_and_combines_with_kaldis(kaldi, table):
    for name in ("steps", "utils"):
        os.symlink(kaldi / "egs/wsj/s5" / name, name)
    Path("path.sh").write_text("export LC_ALL=C\n")
    write_lines("conf/mfcc.conf", dict.fromkeys(["--sample-frequency=8000", "--dither=0", "--frame-shift=10"], ""))
    kaldi_directory("src", "ab", ["1"])
    write_lines(f"src/{table}", {"a": 0.88, "b": 1.1} if table == "spk2warp" else {"ac00": 0.88, "bc00": 1.1})
    ok(cli("features", "--config=conf/mfcc.conf", "--nj=2", "src", "ours"))
    ok(
        shell(
            "cp ours/spk2utt src; steps/make_mfcc.sh --nj 1 --compress false src && utils/combine_data.sh both src ours"
        )
    )
    assert_same(read("scp:ours/feats.scp"), read("scp:src/feats.scp"), 2e-3)


def test_a_warp_moves_a_tone_to_another_filter():
    write_lines(
        "src/wav.scp",
        {
            key: write_wav(f"{key}.wav", 9000 * np.sin(np.arange(4000) * np.pi * hertz / 4000))
            for key, hertz in (("a", 2000), ("b", 1600))
        },
    )
    write_lines("src/utt2spk", {"a": "a", "b": "b"})
    write_lines("src/spk2warp", {"a": 0.8, "b": 1.0})
    ok(cli("features", "--type=fbank", "src", "dest"))
    peaks = [matrix.mean(axis=0).argmax() for matrix in read("scp:dest/feats.scp").values()]
    assert peaks[0] == peaks[1]
    refused(cli("features", "--type=etsi", "src", "etsi"), "no VTLN")


def apply(spec, matrix):
    write_table("in", {"u": matrix})
    return cli("apply", "--method", spec, "ark:in.ark", "ark:out.ark")


def test_statistics_that_no_data_gives():
    Path("negative").write_text("[ 10 1\n 1 0 ]")
    refused(apply("cmvn:stats=negative", [[9], [11]]), "negative", "variance of -99")
    ok(apply("cmn:stats=negative", [[9], [11]]))
    assert read("ark:out.ark")["u"].tolist() == [[-1], [1]]
    Path("flat").write_text("[ 10 1\n 100 0 ]")
    refused(apply("cmvn:stats=flat", [[9], [11]]), "no variance")
    ok(apply("cmvn:stats=flat", [[10], [10]]))


def test_statistics_of_another_dimension_whatever_the_columns():
    Path("five").write_text("[ 1 1 1 1 1 1\n 2 2 2 2 2 0 ]")
    refused(apply("cmvn:columns=-1,stats=five", np.ones((3, 39))), "5 columns", "39")
    ok(apply("cmvn:columns=-1,stats=five", np.ones((3, 5))))


def test_a_path_with_a_plus_is_quoted():
    Path("a+b,c=d").write_text("[ 20 2\n 208 0 ]")
    Path("a+b").write_text("")
    refused(apply("cmvn:stats=a+b", [[8], [14]]), 'stats="a+b"')
    for spec in ('cmvn:stats="a+b,c=d"+none', "none+cmvn:stats='a+b,c=d',ddof=0"):
        ok(apply(spec, [[8], [14]]))
        assert read("ark:out.ark")["u"].tolist() == [[-1], [2]]
    assert ok(cli("methods", spec)).out.startswith('none+cmvn:scope=global,stats="a+b,c=d"\n')


def test_statistics_by_utterance_need_no_speakers():
    write_table("stats", {"u": [[20, 2], [208, 0]]})
    ok(apply("cmvn:stats=ark:stats.ark", [[8], [14]]))
    assert read("ark:out.ark")["u"].tolist() == [[-1], [2]]
