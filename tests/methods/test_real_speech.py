"""The headline, in small: word error of reduced robust chains on recorded digits in recorded noise and rooms."""

import numpy as np
import pytest

import normalize
from corpora import digit_strings
from corpora import recordings as sources
from helpers import reduced
from normalize.evaluation.scores import pooled_error
from normalize.frontend.mel import Fbank, Mfcc
from normalize.frontend.mixing import add_noise
from normalize.frontend.rooms import Room
from normalize.recipe.backends.builtin_backend import train_recognizer, tune_penalty, with_deltas

pytestmark = [pytest.mark.xdist_group("real_speech"), pytest.mark.filterwarnings("ignore:mask. .* frames are little")]


def strings(folder, numbers, part, noises):
    """Audio and words by key. Each string gets the next of `noises`, at 5 dB."""
    audio, text = {}, {}
    takes = [path for path in sources.takes_in(str(folder)) if int(path.stem.split("_")[2]) in numbers]
    for speaker in sorted({path.stem.split("_")[1] for path in takes}):
        own = [str(path) for path in takes if path.stem.split("_")[1] == speaker]
        for string in digit_strings.arrange(own, speaker, part):
            key, rng = f"{speaker}-{string.name}", digit_strings.seeded(part, speaker, string.name)
            speech = digit_strings.speak(string, rng)
            audio[key], text[key] = speech.samples, [take.rpartition("/")[2][0] for take in string.takes]
            if noises:
                path = sources.noise_file(str(folder), noises[len(audio) % len(noises)])
                noise = digit_strings.noise_for(speech, path, part, rng)
                audio[key] = add_noise(speech.samples, noise, speech.active, 5)
    return audio, text


@pytest.fixture(scope="module")
def word_error(recordings):
    train, train_text = strings(recordings, range(10, 22), "train", ())
    dev, dev_text = strings(recordings, range(5, 10), "dev", ("babble", "car", "train", "rain"))
    quiet, rooms = strings(recordings, range(5, 10), "dev", ())[0], sources.room_files(str(recordings), "dev").values()
    # Every string is in every room. In one room each, they have too few errors to tell two masks apart.
    in_rooms = {
        f"{key} {number}": room.reverberate(quiet[key], 8000)
        for number, room in enumerate(map(Room.read, rooms))
        for key in quiet
    }
    systems = {}

    def measure(spec, padding=0, dither=0, rooms=False):
        front_end = Fbank() if "root" in spec else Mfcc(use_energy=False)
        if spec not in systems:
            features = {key: front_end.compute(samples, 8000) for key, samples in train.items()}
            chain = normalize.build(spec).fit(features)
            utterances = with_deltas(chain.apply_all(features).items(), not chain.has_deltas)
            systems[spec] = chain, train_recognizer(utterances, train_text, 12)
        (chain, model), rng = systems[spec], np.random.default_rng(0)
        audio = {key: np.pad(samples, padding) for key, samples in (in_rooms if rooms else dev).items()}
        features = {key: front_end.compute(x + rng.normal(0, dither, len(x)), 8000) for key, x in audio.items()}
        text = {key: dev_text[key.split()[0]] for key in audio}
        counts = tune_penalty(model, with_deltas(chain.apply_all(features).items(), not chain.has_deltas), text)[1]
        return pooled_error(np.array(list(counts.values())))

    return measure


def small(name):
    return reduced(name, 48, 400)


@pytest.mark.parametrize("name", ["robust", "robust_live"])
def test_the_mask_beats_its_chain_without_it_and_the_best_published_chain(word_error, name):
    with_mask = word_error(small(name))
    assert with_mask < 0.85 * word_error(small(name).partition("+")[2])
    assert with_mask < 0.85 * word_error("csn_c0_arma3")


@pytest.mark.parametrize("dither", [0, 1])
@pytest.mark.parametrize("name", ["robust", "robust_live"])
def test_padding_costs_next_to_nothing(word_error, name, dither):
    assert word_error(small(name), 16_000, dither) < word_error(small(name)) + 2


def test_invented_rooms_help_in_measured_ones(word_error):
    with_rooms = reduced("robust", 64, 800)  # Rooms take longer to learn than noise.
    without = with_rooms.replace(",rooms=true", "")
    assert word_error(with_rooms, rooms=True) < 0.8 * word_error(without, rooms=True)
