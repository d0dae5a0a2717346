"""Every kind of input that a Kaldi user has, and what it must get."""

import gzip
import os
import re
import shlex
import struct
from pathlib import Path

import kaldi_native_io as kio
import numpy as np
import pytest

import normalize
from helpers import GOLDEN, assert_same, binary, cli, features, ok, read, refused, shell, write_lines, write_table

MATRICES = features()
FIRST, SECOND = list(MATRICES)[:2]
SMALL = np.arange(30, dtype=np.float32).reshape(6, 5)


def copy(rspecifier, *options):
    return cli("apply", "--method", "none", *options, rspecifier, "ark:out.ark")


def copied(rspecifier):
    ok(copy(rspecifier))
    return read("ark:out.ark")


def archive(content):
    Path("in.ark").write_bytes(content)
    return "ark:in.ark"


@pytest.mark.parametrize("name", ["cm", "cm3"])
def test_compressed_matrices_decode_to_kaldis_bits(name):
    ok(copy(f"ark:{GOLDEN}/{name}.ark"))
    assert Path("out.ark").read_bytes() == (GOLDEN / f"{name}.decoded.ark").read_bytes()


def test_all_encodings_in_one_archive():
    double = b"double \0BDM " + struct.pack("<BiBi", 4, 6, 4, 5) + (SMALL / 7).astype("<f8").tobytes()
    parts = [(GOLDEN / name).read_bytes() for name in ("cm.ark", "feats.txt", "cm3.ark", "feats.ark")]
    content = double + b"".join(p.replace(b"a_", b"%da" % n).replace(b"b_", b"%db" % n) for n, p in enumerate(parts))
    assert b"CM2 " in content
    assert_same(copied(archive(content)), read("ark:in.ark"))


@pytest.mark.parametrize("options", ["s,cs", "o", "t", "b", "bg", "ns,ncs,no,np", "p"])
def test_options_are_accepted(options):
    write_table("in", MATRICES)
    assert_same(copied(f"ark,{options}:in.ark"), MATRICES)
    assert_same(copied(f"{options},scp:in.scp"), MATRICES)


@pytest.mark.parametrize(
    ("entry", "phrase"),
    [
        (b"PKLcos\nsystem\n(S'touch ran'\ntR.", "pickle"),
        (b"NPY\x01\x10\x93NUMPY" + bytes(20), "NumPy"),
        (b"RIFF" + bytes(40), "audio"),
        (b"\0BFV \4\2\0\0\0" + bytes(8), "a vector"),
        (b"\0BDV \4\1\0\0\0" + bytes(8), "a vector"),
        (b"\0B\4\1\0\0\0\4\7\0\0\0", "integer vector"),
        (b"other.ark:17\n", "scp:"),
        (b"\0BFM \4\xff\xff\xff\x7f\4\x0d\0\0\0", "2147483647 x 13"),
        (b"\0BFM \4\0\0\0\x80\4\x0d\0\0\0", "-2147483648"),
        (b"\0BFM \4\1\0\0\0\4\0\0\2\0", "65536 columns"),
        (b"\0BFM \4\5\0\0\0\4\0\0\0\0", "5 x 0"),
        (b"\0BCM " + struct.pack("<ffii", 0, 1, 2**31 - 1, 13), "past the limits"),
        (b"\0BFM \4\0\0\0\2\4\x0d\0\0\0", "truncated"),
        (b"[ 1 2 3 4 5\n 1 2 3 4\n 1 2 3 4 5 ]", "has 4 values, but the rows before it have 5"),
        (b"[ 1 2 3 4 1_0 ]", "no number"),
        (b"[ 1 2 3 4 1,5 ]", "no number"),
        (b"[ 1 2 3 4 5\n", "no closing ]"),
        (binary(SMALL[:, :4]), "4 columns, but good has 5"),
    ],
)
def test_a_bad_entry_is_named_with_file_key_and_offset(entry, phrase):
    good = b"good " + binary(SMALL)
    refused(copy(archive(good + b"bad " + entry)), f"in.ark, key bad, offset {len(good) + 4}", phrase)
    assert os.listdir() == ["in.ark"]


@pytest.mark.parametrize("name", ["feats.ark", "cm.ark", "cm3.ark", "feats.txt"])
def test_every_truncation_is_an_error_or_ends_between_entries(name):
    content, whole = (GOLDEN / name).read_bytes(), read(f"ark:{GOLDEN}/{name}")
    for size in [*range(1, 130), *range(130, len(content), 97)]:
        try:
            found = dict(normalize.read_matrices(archive(content[:size])))
        except normalize.ERRORS as error:
            assert "in.ark" in str(error)
        else:
            assert content[size:].lstrip()[:2] in (b"a_", b"b_", b"")
            assert_same(found, dict(list(whole.items())[: len(found)]))


@pytest.mark.parametrize("through", ["ark:in.ark", "ark:cat in.ark |"])
def test_a_huge_claim_allocates_nothing(through):
    archive(b"k \0BFM " + struct.pack("<BiBi", 4, 2**26, 4, 16) + bytes(100_000))
    refused(shell(f"ulimit -v 1500000; kaldi-normalize apply --method none '{through}' ark:out.ark"), "truncated")


@pytest.mark.parametrize(
    ("source", "phrase"),
    [
        ("ark:/dev/zero", "expected a key"),
        ("scp:/dev/zero", "binary"),
        ("ark:yes k | tr -d '\\n' |", "longer than the limit"),
        ("scp:yes k | tr -d '\\n' |", "longer than the limit"),
        ("ark:echo k [; yes 1 | tr '\\n' ' ' |", "longer than the limit"),
    ],
)
def test_endless_input_is_refused_at_its_limit(source, phrase):
    refused(copy(source), phrase)


@pytest.mark.parametrize(
    ("source", "status"),
    [
        ("ark:cat in.ark; exit 3 |", 3),
        ("ark:false | cat |", 1),
        ("scp:cat in.scp; exit 4 |", 4),
        ("ark:head -c 99 in.ark; exit 5 |", 5),
        ("ark:no-such-program |", 127),
        ("ark:cat in.ark; kill -9 $$ |", 137),
    ],
)
def test_a_failing_pipe(source, status):
    write_table("in", MATRICES)
    refused(copy(source), source[4:-2], f"exit status {status}")
    assert not Path("out.ark").exists()


def test_pipes_in_an_scp():
    Path("one.mat").write_bytes(binary(SMALL))
    write_lines("in.scp", {"a": "cat one.mat |", "b": "cat one.mat |[1:2]", "c": "one.mat", "d": "cat one.mat |"})
    assert_same(copied("scp:in.scp"), {"a": SMALL, "b": SMALL[1:3], "c": SMALL, "d": SMALL})
    write_lines("in.scp", {"a": "cat one.mat; exit 3 |"})
    refused(copy("scp:in.scp"), "key a", "exit status 3")


def test_a_pipeline_that_stops_reading_itself_is_no_failure():
    assert list(copied("ark:yes 'k [ 1 ]' | head -1 |")) == ["k"]


@pytest.mark.parametrize("source", ["ark:touch ran |", "scp:in.scp", "scp,p:in.scp", "ark,p:touch ran |"])
def test_no_pipes(source):
    write_lines("in.scp", {"a": "touch ran |"})
    refused(copy(source, "--no-pipes"), "--no-pipes", "touch ran")
    refused(
        cli("apply", "--method=none", "--no_pipes=true", f"ark:{GOLDEN}/feats.ark", "ark:| touch ran"), "--no-pipes"
    )
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    "bad", ["missing.ark:5", "in.ark:3", "in.ark:99999999", "false |", "nan.ark:2", "in.ark:9[900:901]", ".", ""]
)
def test_p_skips_one_bad_entry_and_goes_on(bad):
    locations = write_table("in", MATRICES)
    write_table("nan", {"k": np.full((2, 5), np.nan)})
    write_lines("in.scp", locations | {SECOND: bad})
    refused(copy("scp:in.scp"), SECOND)
    outcome = ok(copy("scp,p:in.scp"))
    assert f"skipped {SECOND}" in outcome.err and "5 utterances done, 1 failed" in outcome.err
    assert_same(read("ark:out.ark"), {key: matrix for key, matrix in MATRICES.items() if key != SECOND})


def test_p_on_an_archive_keeps_what_came_before_the_damage():
    archive(b"a " + binary(SMALL) + b"b " + binary(SMALL)[:40])
    assert "the rest of the archive" in ok(copy("ark,p:in.ark")).err
    assert_same(read("ark:out.ark"), {"a": SMALL})


def test_white_space_around_keys():
    content = b"\xef\xbb\xbf \n a " + binary(SMALL) + b"\n\r\n\tb\t" + binary(SMALL) + b"  \n"
    assert_same(copied(archive(content)), {"a": SMALL, "b": SMALL})


def test_keys_are_bytes():
    keys = ["zo\u00eb", "no\u00a0break", os.fsdecode(b"latin\xe9"), "$(touch${IFS}ran)", "k" * 4096]
    write_table("in", dict.fromkeys(keys, SMALL))
    ok(copy("scp:in.scp"))
    assert Path("out.ark").read_bytes() == Path("in.ark").read_bytes()
    write_table("in", {"k" * 4097: SMALL})
    for source in ("ark:in.ark", "scp:in.scp"):
        refused(copy(source), "4096 bytes")


@pytest.mark.parametrize("between", [0, 30_000])
def test_duplicate_keys_in_an_scp(between):
    place = write_table("in", {"k": SMALL[:1]})["k"]
    Path("in.scp").write_text(
        f"twin {place}\n" + "".join(f"k{n} {place}\n" for n in range(between)) + f"twin {place}\n"
    )
    refused(copy("scp,p:in.scp"), f"line {between + 2}: duplicate key twin")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("[3:5]", SMALL[3:6]),
        ("[3:4,0:2]", SMALL[3:5, :3]),
        ("[:,0:2]", SMALL[:, :3]),
        ("[2:2,:]", SMALL[2:3]),
        ("[4:8]", SMALL[4:]),
    ],
)
def test_ranges(text, expected):
    write_lines("in.scp", {"k": write_table("in", {"k": SMALL})["k"] + text})
    assert ("clipped" in ok(copy("scp:in.scp")).err) == (text == "[4:8]")
    assert_same(read("ark:out.ark"), {"k": expected})
    assert_same(read("scp:in.scp"), {"k": expected})


@pytest.mark.parametrize("text", ["[4:9]", "[6:7]", "[3:2]", "[-1:2]", "[0:1,0:5]", "[]", "[3]", "[1:2,]", "[a:b]"])
def test_bad_ranges(text):
    write_lines("in.scp", {"k": write_table("in", {"k": SMALL})["k"] + text})
    refused(copy("scp:in.scp"), "key k", text)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (b"k [ 0 1.5 ]", [[0, 1.5]]),
        (b"k [ 1e-05 2\n 3 -4E+1 ]\n", [[1e-5, 2], [3, -40]]),
        (b"k  [\r\n 1 2 \r\n\r\n 3 4 ]\r\n", [[1, 2], [3, 4]]),
        (b"k  [\r 1 2 \r 3 4 ]\r", [[1, 2], [3, 4]]),
        ("k  [\r\n 1 2 \r\n 3 4 ]\r\n".encode("utf-16"), [[1, 2], [3, 4]]),
        (b"k [ 1 2 ; 3 4 ]", [[1, 2], [3, 4]]),
        (b"k\n[\t1\t2]", [[1, 2]]),
        (b"e []\nf [ ]\nk [ 7 ]\n", [[7]]),
    ],
)
def test_text(text, expected):
    assert_same(copied(archive(text)), {"k": np.float32(expected)})


@pytest.mark.parametrize(
    "empty", [binary(np.empty((0, 0))), binary(np.empty((0, 5))), b"\0BCM " + bytes(20), b"\0BCM " + bytes(16)]
)
def test_an_utterance_without_frames_is_skipped(empty):
    outcome = ok(copy(archive(b"a " + empty + b"b " + binary(SMALL))))
    assert "skipped a" in outcome.err and "1 utterances done, 1 failed" in outcome.err
    assert_same(read("ark:out.ark"), {"b": SMALL})


@pytest.mark.parametrize(("value", "name"), [(np.nan, "NaN"), (np.inf, "infinity"), (-np.inf, "infinity")])
def test_what_is_not_finite(value, name):
    spoiled = SMALL.copy()
    spoiled[4, 3] = value
    write_table("in", {"a": SMALL, "b": spoiled, "c": SMALL})
    refused(copy("ark:in.ark"), "key b", f"{name} at frame 4, column 3")
    assert list(copied("ark,p:in.ark")) == ["a", "c"]
    refused(copy(archive(f"t [ 1 {value} ]".encode())), "key t", f"{name} at frame 0, column 1")


def test_an_overflow_inside_the_chain_is_caught():
    write_table("in", {"loud": [[3e38], [3e38], [-3e38]]})
    refused(cli("apply", "--method", "cmn", "ark:in.ark", "ark:out.ark"), "key loud", "too large")


def test_statistics_without_a_key():
    Path("text.mat").write_text(" [\n 10 20 5\n 100 160 0 ]\n")
    assert normalize.build("cmvn:stats=text.mat")(np.float32([[6, 0]])).tolist() == [[1, -1]]
    refused(cli("methods", f"cmvn:stats={GOLDEN}/stats.speaker.ark"), "put ark:")
    refused(copy(f"ark:{GOLDEN}/stats.global.mat"), "without a key")


def test_many_archives_few_descriptors_and_spaces():
    matrices = features(400)
    keys, locations = list(matrices), {}
    for number in range(200):
        locations |= write_table(f"my data/part {number}", {key: matrices[key] for key in keys[number::200]})
    write_lines("my data/all.scp", {key: locations[key] for key in keys})
    ok(shell("ulimit -n 64; kaldi-normalize apply --method none 'scp:my data/all.scp' 'ark,scp:o u t.ark,o u t.scp'"))
    assert_same(read("scp:o u t.scp"), matrices)


def test_offsets_past_4_gb():
    with open("sparse.ark", "wb") as file:
        file.seek(5 << 30)
        file.write(binary(SMALL))
    write_lines("in.scp", {"k": f"sparse.ark:{5 << 30}"})
    assert_same(copied("scp:in.scp"), {"k": SMALL})


def test_order_is_the_scps_and_matrices_may_span_blocks():
    matrices = features(40, 40, frames=(1, 20_000))
    locations = write_table("in", matrices)
    shuffled = {key: matrices[key] for key in np.random.default_rng(0).permutation(list(matrices)).tolist()}
    write_lines("in.scp", {key: locations[key] for key in shuffled})
    assert_same(copied("scp:in.scp"), shuffled)
    assert_same(copied("ark:cat in.ark |"), matrices)


@pytest.mark.parametrize(
    ("source", "phrase"),
    [
        ("feats.ark", "'ark:feats.ark'"),
        ("feats.scp", "'scp:feats.scp'"),
        ("ark,x:in.ark", "unknown option 'x'"),
        ("ark,scp:a,b", "not both"),
        ("scp:in.ark", "read with ark:"),
        ("ark:nowhere", "No such file"),
        ("ark:/dev/null", "no utterance"),
        ("ark:in.gz", "gunzip"),
        ("ark:| cat", "ends with |"),
    ],
)
def test_mistaken_specifiers(source, phrase):
    write_table("in", MATRICES)
    Path("in.gz").write_bytes(b"\x1f\x8b\x08\0" + bytes(20))
    refused(copy(source), phrase)


def test_htk_files_from_kaldi():
    expected = read(f"ark:{GOLDEN}/feats.ark")
    assert_same(copied(f"htk:{GOLDEN}/htk"), expected)
    Path("list").write_text(f"{GOLDEN}/htk/a_1.mfc\nother {GOLDEN}/htk/a_2.mfc\nthird={GOLDEN}/htk/a_3.mfc\n")
    assert_same(copied("htk:list"), {"a_1": expected["a_1"], "other": expected["a_2"], "third": expected["a_3"]})


def test_compressed_and_damaged_htk_files():
    Path("htk").mkdir()
    header = struct.pack(">iiHH", 6, 100000, 4, 6 | 0o2000 | 0o10000)
    content = header + struct.pack(">4f4h", 2, 4, 10, 0, -8, 4, 0, -2) + b"\0\0"
    Path("htk/k.mfc").write_bytes(content)
    assert_same(copied("htk:htk"), {"k": [[1, 1], [5, -0.5]]})
    for damaged, phrase in (
        (content[:-5], "truncated"),
        (content + bytes(9), "longer than"),
        (b"RIFF" + bytes(40), "not a big-endian HTK"),
    ):
        Path("htk/k.mfc").write_bytes(damaged)
        refused(copy("htk:htk"), "k.mfc", phrase)


def test_kaldis_writer_is_read_from_standard_input():
    with kio.FloatMatrixWriter("ark,t:in.txt") as writer:
        writer.write("k", SMALL)
    ok(shell("cat in.txt | kaldi-normalize apply --method none ark:- ark:- > out.ark"))
    assert_same(read("ark:out.ark"), {"k": SMALL})


def write_htk(path, matrix, kind=0o106, period=125000):
    Path(path).parent.mkdir(exist_ok=True)
    header = struct.pack(">iiHH", len(matrix), period, 4 * matrix.shape[1], kind)
    Path(path).write_bytes(header + matrix.astype(">f4").tobytes())


def test_one_htk_file_and_the_forms_of_an_htk_script():
    matrix = np.arange(8.0).reshape(4, 2)
    for name in ("u.mfc", "my u.mfc"):
        write_htk(name, matrix)
    assert_same(dict(normalize.read_matrices("htk:u.mfc")), {"u": matrix})
    Path("list").write_text('seg=u.mfc[0,1]\nu.mfc[2,3]\n"quoted=my u.mfc[1,1]"\nspaced=my u.mfc\n')
    expected = {"seg": matrix[:2], "u": matrix[2:], "quoted": matrix[1:2], "spaced": matrix}
    assert_same(dict(normalize.read_matrices("htk:list")), expected)


@pytest.mark.parametrize(
    ("spec", "target", "kind"), [("cmvn+arma", "htk", 0o106), ("dct:dims=2", "htk", 9), ("cmn", "htk,kind=FBANK", 7)]
)
def test_the_htk_kind_is_kept_where_the_columns_keep_their_meaning(spec, target, kind):
    write_htk("in/u.mfc", np.arange(8.0).reshape(4, 2), 0o106 | 0o10000)
    assert cli("apply", "--method", spec, "htk:in", f"{target}:out").status == 0
    assert struct.unpack_from(">iiHH", Path("out/u.mfc").read_bytes()) == (4, 125000, 8, kind)


@pytest.mark.parametrize("source", ["u.mfc", "ark:u.mfc", "data", "data/feats.scp", "ark:my feats.gz"])
def test_the_specifier_that_a_message_suggests_works(source):
    write_htk("u.mfc", np.ones((4, 2)))
    write_table("data/feats", {"u": np.ones((4, 2))})
    Path("my feats.gz").write_bytes(gzip.compress(Path("data/feats.ark").read_bytes()))
    message = refused(cli("apply", "--method=none", source, "ark:out")).err
    advice = shlex.split(re.split("did you mean |read it as ", message)[1].strip("?\n"))[0]
    assert list(dict(normalize.read_matrices(advice))) == ["u"]
