"""The statistics of WeNet, ESPnet and FunASR, and the archives of kaldiio and omniio."""

import io
import json
import pickle
from pathlib import Path

import kaldi_native_io
import numpy as np
import pytest

import miniatures
import normalize
from helpers import GOLDEN, assert_same, cli, features, make_data_dir, ok, read, refused, shell, write_lines


def saved(save, *arrays, **named):
    content = io.BytesIO()
    save(content, *arrays, **named)
    return content.getvalue()


AM_MVN = """<Nnet>
<Splice> 1 1
[ 0 ]
<AddShift> 1 1
<LearnRateCoef> 0 [ -10.0 ]
<Rescale> 1 1
<LearnRateCoef> 0 [ 0.5 ]
</Nnet>
"""
WENET = '{"mean_stat": [20], "var_stat": [208], "frame_num": 2}'
FILES = {
    "kaldi": b"[ 20 2\n 208 0 ]",
    "wenet": WENET.encode(),
    "wenet in UTF-16": f"\r\n {WENET}".encode("utf-16"),
    "espnet": saved(np.savez, count=2, sum=np.float32([20]), sum_square=np.float32([208])),
    "espnet from Kaldi": saved(np.save, [[20, 2], [208, 0]]),
    "funasr": AM_MVN.encode(),
    "funasr under NumPy 2": AM_MVN.replace("0.5", "np.float32(0.5)").replace("\n", "\r\n").encode("utf-8-sig"),
    "funasr as JSON": b'{"mean_stats": [20], "var_stats": [208], "total_frames": 2}',
}


@pytest.mark.parametrize("name", FILES)
def test_each_format_is_told_by_its_content(name):
    Path("stats").write_bytes(FILES[name])
    assert normalize.build("cmvn:stats=stats")([[8], [14]]).tolist() == [[-1], [2]]
    assert normalize.build("cmn:stats=stats")([[8], [14]]).tolist() == [[-2], [4]]


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("ran"),)


@pytest.mark.parametrize(
    "content",
    [
        saved(np.savez, count=2, sum=np.array([Trap()]), sum_square=[208]),
        saved(np.save, np.array([[Trap()]])),
        pickle.dumps(Trap()),
        saved(np.savez, count=2, sum=[20]),
        saved(np.savez, count=2, sum=[[20, 1]], sum_square=[[208, 1]]),
        FILES["espnet"][:-30],
        *(
            WENET.replace(*change).encode()
            for change in [("2}", "0}"), ("208", "1"), ("208", "NaN"), ("[20]", "[20, 1]"), ("}", ""), ("208", '"a"')]
        ),
        *(
            AM_MVN.replace(*change).encode()
            for change in [("0.5", "0"), ("[ 0 ]", "[ -1 0 1 ]"), ("-10.0", "x"), ("Rescale", "Other")]
        ),
    ],
    ids=lambda content: str(len(content)),
)
def test_bad_statistics_are_named_and_run_nothing(content):
    Path("my.stats").write_bytes(content)
    refused(cli("methods", "cmvn:stats=my.stats"), "my.stats")
    assert not Path("ran").exists()


def as_its_toolkit_reads_it(name, path):
    """The mean and the inverse deviation."""
    if name == "funasr":
        lines = [line.split() for line in Path(path).read_text().splitlines()]
        shift, scale = (
            np.array(lines[n + 1][3:-1], float)
            for n, line in enumerate(lines)
            if line[0] in ("<AddShift>", "<Rescale>")
        )
        return -shift, scale
    if name == "wenet":
        count, sums, squares = map(json.loads(Path(path).read_text()).get, ("frame_num", "mean_stat", "var_stat"))
    elif name == "espnet":
        count, sums, squares = map(np.load(path).get, ("count", "sum", "sum_square"))
    else:
        matrix = kaldi_native_io.DoubleMatrix.read(path).numpy().copy()
        count, (sums, squares) = matrix[0, -1], matrix[:, :-1]
    mean = np.divide(sums, count)
    return mean, (np.divide(squares, count) - mean**2) ** -0.5


@pytest.mark.parametrize("name", ["kaldi", "kaldi-text", "wenet", "espnet", "funasr"])
def test_stats_writes_each_format(name):
    matrices = features()
    make_data_dir("src", matrices)
    ok(cli("stats", "--format", name, "src", "stats"))
    frames = np.concatenate(list(matrices.values())).astype(float)
    np.testing.assert_allclose(as_its_toolkit_reads_it(name, "stats"), [frames.mean(0), 1 / frames.std(0)], rtol=1e-9)
    np.testing.assert_allclose(
        normalize.build("cmvn:stats=stats")(frames), (frames - frames.mean(0)) / frames.std(0), atol=1e-6
    )
    refused(cli("stats", "--format", name, "src", "src/feats.ark"), "also an input")


def test_stats_from_a_pipe_are_kaldis():
    ok(shell(f"cat {GOLDEN}/feats.ark | kaldi-normalize stats ark:- - > stats"))
    expected = as_its_toolkit_reads_it("kaldi", f"{GOLDEN}/stats.global.mat")
    np.testing.assert_allclose(as_its_toolkit_reads_it("kaldi", "stats"), expected, rtol=1e-4)


@pytest.fixture(params=["kaldiio", "omniio.kaldi"])
def library(request):
    return pytest.importorskip(request.param, reason=f"{request.param} is not installed; see docs/development.md")


@pytest.mark.parametrize("form", ["binary", "text", "compressed"])
def test_each_reads_the_others_features(library, form):
    matrices, options = features(), "ark,scp,t" if form == "text" else "ark,scp"
    normalize.write_matrices(f"{options}:ours.ark,ours.scp", matrices, compress=form == "compressed")
    with library.WriteHelper(
        f"{options}:theirs.ark,theirs.scp", compression_method=2 if form == "compressed" else None
    ) as writer:
        for key, matrix in matrices.items():
            writer[key] = matrix
    for stem in ("ours", "theirs"):
        assert_same(read(f"scp:{stem}.scp"), matrices, 0.1 if form == "compressed" else 1e-6)
        assert_same(dict(library.load_scp(f"{stem}.scp")), read(f"scp:{stem}.scp"), 1e-5)
        assert_same(dict(normalize.read_matrices(f"scp:{stem}.scp")), read(f"scp:{stem}.scp"))


@pytest.mark.parametrize("container", ["wav", "flac"])
def test_we_read_their_audio(library, container):
    samples = miniatures.audio("12", "a")
    audio = {"a": (samples.astype(np.int16), 8000)}
    library.save_ark("wav.ark", audio, scp="wav.scp", write_function="soundfile", write_kwargs={"format": container})
    write_lines("plain.scp", {"a": miniatures.write_wav("a.wav", samples)})
    for name in ("wav", "plain"):
        ok(cli("features", f"scp:{name}.scp", f"ark:{name}.out"))
    assert Path("wav.out").read_bytes() == Path("plain.out").read_bytes()
