"""The headline, in small: word error of reduced robust chains on recorded digits in recorded noise and rooms.

Another processor, or any change to the mask's random draws, acts as another seed does. So each bound is a prediction
bound from five seeds, and none is set by eye. After a change that is meant to move the figures, measure them again:

    PYTHONPATH=local:tests python tests/methods/test_real_speech.py downloads
"""

import copy
import sys

import numpy as np
import pytest
import scipy.stats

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

# Word error in percent, with the mask's seeds 0 to 4.
BY_SEED = {
    "robust": [9.33, 11.33, 7.67, 9.0, 9.33],
    "robust, cost of padding": [-0.33, 1.0, 2.0, 1.67, 0.33],
    "robust_live": [13.0, 12.33, 12.0, 14.0, 12.33],
    "robust_live, cost of padding": [-0.33, -0.67, 0.0, 0.0, 0.33],
    "robust_live, cost of a pause": [1.67, 0.67, 2.0, 1.33, 1.33],
    "in rooms": [4.5, 4.29, 4.21, 4.46, 4.75],
    "in rooms, without rooms=true": [5.88, 7.12, 6.0, 5.88, 6.08],
}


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


def after(chain, past, features):
    """The output for each utterance, from its own copy of a stream that has heard the past."""
    stream = chain.stream(check=False)
    stream.push(past)
    outputs = {}
    for key, x in features.items():
        twin = copy.deepcopy(stream)
        outputs[key] = np.concatenate([twin.push(x), twin.flush()])[-len(x) :]
    return outputs


def scorer(recordings):
    """The function that gives a SPEC's word error. It trains each system once."""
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

    def measure(spec, padding=0, dither=0, rooms=False, pause=None):
        """With `pause`, the only noise is the dither. Other words come first, and then so many seconds of it."""
        front_end = Fbank() if "root" in spec else Mfcc(use_energy=False)
        if spec not in systems:
            features = {key: front_end.compute(samples, 8000) for key, samples in train.items()}
            chain = normalize.build(spec).fit(features)
            utterances = with_deltas(chain.apply_all(features).items(), not chain.has_deltas)
            systems[spec] = chain, train_recognizer(utterances, train_text, 12)
        (chain, model), rng = systems[spec], np.random.default_rng(0)
        speech = in_rooms if rooms else dev if pause is None else quiet
        audio = {key: np.pad(samples, padding) for key, samples in speech.items()}
        features = {key: front_end.compute(x + rng.normal(0, dither, len(x)), 8000) for key, x in audio.items()}
        if pause:
            hiss = front_end.compute(rng.normal(0, dither, pause * 8000), 8000)
            outputs = after(chain, np.concatenate([next(iter(features.values())), hiss]), features)
        else:
            outputs = chain.apply_all(features)
        text = {key: dev_text[key.split()[0]] for key in audio}
        counts = tune_penalty(model, with_deltas(outputs.items(), not chain.has_deltas), text)[1]
        return pooled_error(np.array(list(counts.values())))

    return measure


@pytest.fixture(scope="module")
def word_error(recordings):
    return scorer(recordings)


def small(name, seed=0):
    return reduced(name, 48, 400).replace("mask:", f"mask:seed={seed},")


def for_rooms(seed=0):
    """Rooms take longer to learn than noise."""
    return reduced("robust", 64, 800).replace("mask:", f"mask:seed={seed},")


def padding_cost(word_error, spec, dither):
    return word_error(spec, 16_000, dither) - word_error(spec)


def pause_cost(word_error, spec):
    return word_error(spec, dither=30, pause=600) - word_error(spec, dither=30, pause=0)


def upper_bound(figure):
    """What one more seed stays under with a probability of 99%, if the figure is normal over the seeds."""
    values = BY_SEED[figure]
    count = len(values)
    deviations = scipy.stats.t.ppf(0.99, count - 1) * np.sqrt(1 + 1 / count)
    return np.mean(values) + deviations * np.std(values, ddof=1)


@pytest.mark.parametrize("name", ["robust", "robust_live"])
def test_the_mask_beats_its_chain_without_it_and_the_best_published_chain(word_error, name):
    without_mask = small(name).partition("+")[2]
    assert word_error(small(name)) < upper_bound(name) < min(word_error(without_mask), word_error("csn_c0_arma3"))


@pytest.mark.parametrize("dither", [0, 1])
@pytest.mark.parametrize("name", ["robust", "robust_live"])
def test_padding_costs_little(word_error, name, dither):
    assert padding_cost(word_error, small(name), dither) < upper_bound(f"{name}, cost of padding")


def test_ten_minutes_of_hiss_cost_the_next_words_little(word_error):
    assert pause_cost(word_error, small("robust_live")) < upper_bound("robust_live, cost of a pause")


def test_invented_rooms_help_in_measured_ones(word_error):
    """A mask that learned nothing from its rooms would fail: no seed without them comes under the bound."""
    assert upper_bound("in rooms") < min(BY_SEED["in rooms, without rooms=true"])
    with_rooms = word_error(for_rooms(), rooms=True)
    assert with_rooms < upper_bound("in rooms")
    assert with_rooms < word_error(for_rooms().replace(",rooms=true", ""), rooms=True)


def print_figures(folder):
    word_error = scorer(folder)
    seeds = range(5)
    figures = {}
    for name in ("robust", "robust_live"):
        figures[name] = [word_error(small(name, seed)) for seed in seeds]
        figures[f"{name}, cost of padding"] = [padding_cost(word_error, small(name, seed), 0) for seed in seeds]
    figures["robust_live, cost of a pause"] = [pause_cost(word_error, small("robust_live", seed)) for seed in seeds]
    figures["in rooms"] = [word_error(for_rooms(seed), rooms=True) for seed in seeds]
    dry = [for_rooms(seed).replace(",rooms=true", "") for seed in seeds]
    figures["in rooms, without rooms=true"] = [word_error(spec, rooms=True) for spec in dry]
    for figure, values in figures.items():
        print(f'"{figure}": {np.round(values, 2).tolist()},')


if __name__ == "__main__":
    print_figures(sys.argv[1])
