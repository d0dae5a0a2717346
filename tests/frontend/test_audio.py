"""Audio as it is found: every sample format, chunk order and header size, from a file or a pipe."""

import io
import struct
from pathlib import Path

import numpy as np
import pytest
import soundfile

from helpers import assert_same, cli, ok, read, refused, write_lines
from miniatures import audio, write_wav

SAMPLES = audio("12", "a", 20)
PCM = SAMPLES.astype("<i2").tobytes()


def chunk(tag, content, size=None, pad=True, order="<"):
    return (
        tag
        + struct.pack(f"{order}I", len(content) if size is None else size)
        + content
        + bytes(pad and len(content) % 2)
    )


def fmt(encoding=1, bits=16, order="<"):
    return chunk(b"fmt ", struct.pack(f"{order}HHIIHH", encoding, 1, 8000, 1000 * bits, bits // 8, bits), order=order)


def riff(*chunks, size=None):
    return chunk(b"RIFF", b"WAVE" + b"".join(chunks), size, pad=False)


def encoded(format, subtype=None, samples=SAMPLES / 32768, **options):
    content = io.BytesIO()
    soundfile.write(content, samples, 8000, subtype, format=format, **options)
    return content.getvalue()


def flac_of_unknown_length():
    content = bytearray(encoded("FLAC"))
    content[21] &= 0xF0
    content[22:42] = bytes(20)  # The count of samples and the checksum, which a writer to a pipe cannot know.
    return bytes(content)


TITLE = chunk(b"LIST", b"INFO" + chunk(b"INAM", b"speech database\0"))
FLOATS = (SAMPLES / 32768).astype("<f4").tobytes()
WHOLE = {
    "title first": riff(fmt(), TITLE, chunk(b"data", PCM)),
    "title last": riff(fmt(), chunk(b"data", PCM), TITLE),
    "long junk first": riff(chunk(b"JUNK", b"data" * 3000), fmt(), chunk(b"data", PCM)),
    "odd chunk": riff(fmt(), chunk(b"note", b"odd"), chunk(b"data", PCM)),
    "odd chunk, no pad": riff(fmt(), chunk(b"note", b"odd", pad=False), chunk(b"data", PCM)),
    "data first": riff(chunk(b"data", PCM), fmt()),
    "wrong RIFF size": riff(fmt(), chunk(b"data", PCM), size=36),
    "RIFX": encoded("WAV", "PCM_16", endian="BIG"),
    "extensible": encoded("WAVEX", "PCM_16"),
    **{subtype: encoded("WAV", subtype) for subtype in ("PCM_24", "PCM_32", "FLOAT", "DOUBLE")},
}
ALONE = {
    **{f"streamed {size:x}": riff(fmt(), chunk(b"data", PCM, size), size=size) for size in (0, 0xFFFFFFFF, 0x7FFFF000)},
    "streamed, then resampled by sox": riff(fmt(), chunk(b"data", PCM, 0x55555554), size=0x55555578),
    "streamed floats": riff(fmt(3, 32), chunk(b"data", FLOATS, 0), size=0),
    "4 bytes too long": riff(fmt(), chunk(b"data", PCM, len(PCM) + 4)),
    "FLAC of unknown length": flac_of_unknown_length(),
    **{format: encoded(format, "PCM_16") for format in ("FLAC", "AIFF", "NIST", "RF64", "W64", "AU")},
}


def extract(source):
    return cli("features", source, "ark:out.ark")


@pytest.fixture
def expected():
    write_lines("plain.scp", {"a": write_wav("plain.wav", SAMPLES)})
    ok(extract("scp:plain.scp"))
    return read("ark:out.ark")["a"]


@pytest.mark.parametrize("name", WHOLE | ALONE)
def test_from_a_file_and_from_a_pipe(name, expected):
    Path("a").write_bytes((WHOLE | ALONE)[name])
    write_lines("wav.scp", {"file": "a", "pipe": "cat a |"})
    outcome = ok(extract("scp:wav.scp"))
    assert_same(read("ark:out.ark"), {"file": expected, "pipe": expected})
    assert ("truncated?" in outcome.err) == (name in ("4 bytes too long", "streamed, then resampled by sox"))


def test_archives_of_kaldi_and_of_kaldiio(expected):
    entries = [*WHOLE.values()]
    entries += [b"AUDIO\3" + len(data).to_bytes(3, "little") + data for data in (ALONE["FLAC"], WHOLE["FLOAT"])]
    archive, locations = b"", {}
    for number, entry in enumerate(entries):
        archive += f"u{number} ".encode()
        locations[f"u{number}"] = f"wav.ark:{len(archive)}"
        archive += entry
    Path("wav.ark").write_bytes(archive)
    write_lines("wav.scp", locations)
    for source in ("ark:wav.ark", "ark:cat wav.ark |", "scp:wav.scp"):
        ok(extract(source))
        assert_same(read("ark:out.ark"), dict.fromkeys(locations, expected))
    Path("wav.ark").write_bytes(archive[:-9])
    refused(extract("ark:wav.ark"), "truncated")
    assert "1 failed" in ok(extract("ark,p:wav.ark")).err


@pytest.mark.parametrize("subtype", ["PCM_U8", "ULAW", "ALAW", "IMA_ADPCM", "GSM610"])
def test_lossy_samples_are_on_the_16_bit_scale(subtype, expected):
    Path("a").write_bytes(encoded("WAV", subtype))
    write_lines("wav.scp", {"a": "a"})
    ok(extract("scp:wav.scp"))
    assert read("ark:out.ark")["a"][:, 0].max() == pytest.approx(expected[:, 0].max(), abs=0.4)


@pytest.mark.parametrize(
    ("content", "phrase"),
    [
        (encoded("WAV", "FLOAT", SAMPLES), "times full scale"),
        (encoded("WAV", "PCM_32", SAMPLES.astype(np.int32)), "reach only"),
    ],
    ids=["floats on the 16-bit scale", "16 bits in 32"],
)
def test_an_implausible_scale_gets_a_warning(content, phrase):
    Path("a").write_bytes(content)
    write_lines("wav.scp", {"a": "a"})
    assert "key a: the samples " in (outcome := ok(extract("scp:wav.scp"))).err and phrase in outcome.err


def test_every_damaged_start_is_an_error_that_p_skips():
    locations = {}
    for name in ("title first", "FLOAT", "FLAC", "FLAC of unknown length", "AIFF"):
        for length in range(0, 120, 7):
            locations[f"u{len(locations)}"] = path = Path(f"{len(locations)}")
            path.write_bytes((WHOLE | ALONE)[name][:length])
    write_lines("wav.scp", locations | {"good": write_wav("good.wav", SAMPLES)})
    assert f"1 utterances done, {len(locations)} failed" in ok(extract("scp,p:wav.scp")).err
