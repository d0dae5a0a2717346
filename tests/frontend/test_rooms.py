"""Speech in a room, from responses as people store them."""

from pathlib import Path

import numpy as np
import pytest
import soundfile

from normalize.frontend.rooms import Room

RATE = 16000
LEAD = 16  # The millisecond that is kept before the direct sound.


def speech(count=4000):
    """Tones far under any Nyquist frequency, with silence at both ends."""
    time = np.arange(count) / RATE
    tones = np.sin(2 * np.pi * 310 * time) + np.sin(2 * np.pi * 1270 * time)
    return np.pad(1000 * np.hanning(count) * tones, 1000)


def echoes(rate):
    """After 50 ms of nothing: the direct sound, a louder reflection 10 ms later, and a faint one at 30 ms."""
    response = np.zeros(rate // 5)
    response[[rate // 20, rate * 6 // 100, rate * 8 // 100]] = 0.4, -0.8, 0.1
    return response


@pytest.mark.parametrize(("rate", "suffix", "scale"), [(16000, "wav", 1), (48000, "flac", 1), (32000, "wav", 0.01)])
def test_the_result_is_the_sum_of_the_echoes_at_the_level_of_the_speech(rate, suffix, scale):
    other = np.random.default_rng(0).normal(0, 0.1, rate // 5)
    soundfile.write(f"room.{suffix}", scale * np.column_stack([0 * other, echoes(rate), other]), rate, "PCM_24")
    dry = speech()
    expected = 0.4 * np.roll(dry, LEAD) - 0.8 * np.roll(dry, LEAD + 160) + 0.1 * np.roll(dry, LEAD + 480)
    expected *= dry.std() / expected.std()
    np.testing.assert_allclose(Room.read(f"room.{suffix}").reverberate(dry, RATE), expected, atol=5)


def test_untidy_speech():
    room = Room(echoes(44100), 44100)
    heard = room.reverberate(speech(), RATE)
    np.testing.assert_allclose(room.reverberate(speech() + 3000, RATE), heard + 3000, atol=1e-6)
    np.testing.assert_allclose(
        room.reverberate(np.outer(speech(), [1, 0.5]), RATE), np.outer(heard, [1, 0.5]), atol=1e-6
    )
    assert room.reverberate(speech().astype(np.int16), RATE).std() == pytest.approx(speech().std(), rel=0.01)
    for count in (0, 1, 500):
        assert np.array_equal(room.reverberate(np.zeros(count), RATE), np.zeros(count))


def test_a_response_of_one_sample_changes_nothing_but_for_the_lead():
    np.testing.assert_allclose(Room(np.array([7]), 48000).reverberate(speech(), RATE), np.roll(speech(), LEAD), atol=5)


def test_a_response_that_narrows_the_band_is_warned_of_once(capsys):
    room = Room(echoes(8000), 8000, "narrow.wav")
    room.reverberate(speech(), 8000)
    Room(echoes(44100), 44100).reverberate(speech(), 48000)
    assert capsys.readouterr().err == ""
    for _ in range(2):
        room.reverberate(speech(), RATE)
    assert capsys.readouterr().err.count("narrow.wav is at 8000 Hz") == 1


@pytest.mark.parametrize(
    ("name", "phrase"), [("silent", "silent"), ("empty", "empty"), ("text", "not audio"), ("gone", "No such file")]
)
def test_a_bad_response_is_named(name, phrase):
    soundfile.write("silent.wav", np.zeros((100, 2)), RATE)
    soundfile.write("empty.wav", np.zeros(0), RATE)
    Path("text.wav").write_text("a room")
    with pytest.raises(ValueError, match=rf"{name}\.wav: .*{phrase}"):
        Room.read(f"{name}.wav")
