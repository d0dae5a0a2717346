"""Scores, intervals, the report and the plots."""

import re
import tracemalloc
from html.parser import HTMLParser
from pathlib import Path

import matplotlib.image
import numpy as np
import pytest

from helpers import cli, features, make_data_dir, ok, refused, write_table
from normalize.evaluation.bootstrap import Interval, difference, improvement
from normalize.evaluation.distance import distance_sums
from normalize.evaluation.report import write_report
from normalize.evaluation.results import Results
from normalize.evaluation.scores import Condition, Origin, Scores, count_errors, relative_improvement, results_csv
from write_results import judge

WEIGHTS = {"A": 0.4, "B": 0.4, "C": 0.2}


def scores_of(errors, snrs=("10",)):
    """A group for each count of errors in ten words, repeated at each SNR."""
    origins = [Origin(Condition("A", "car", snr), str(n), str(n)) for snr in snrs for n in range(len(errors))]
    return Scores(origins, np.array([[10, count, 0, 0] for _ in snrs for count in errors]), WEIGHTS)


def test_counting_errors():
    references = ["a b c", "a b c", "a b", "<NOISE> a", "", "a"]
    hypotheses = ["a x c", "a c", "a b b b", "a <UNK>", "a", ""]
    expected = [[3, 1, 0, 0], [3, 0, 1, 0], [2, 0, 0, 2], [1, 0, 0, 0], [0, 0, 0, 1], [1, 0, 1, 0]]
    assert count_errors(map(str.split, references), map(str.split, hypotheses)).tolist() == expected


def test_the_aurora_average():
    cells = {
        ("A", "x", "clean"): 1,
        ("A", "x", "20"): 10,
        ("A", "x", "0"): 30,
        ("A", "x", "-5"): 99,
        ("A", "y", "20"): 20,
        ("A", "y", "0"): 40,
    }
    cells |= {("B", "z", "20"): 50, ("B", "z", "0"): 70, ("C", "x", "20"): 0, ("C", "x", "0"): 10}
    origins = [Origin(Condition(*cell), "g", "s") for cell in cells]
    scores = Scores(origins, np.array([[100, 0, count, 0] for count in cells.values()]), WEIGHTS)
    assert scores.error() == pytest.approx(0.4 * 25 + 0.4 * 60 + 0.2 * 5)
    assert [scores.error("clean"), scores.error("20"), scores.error(set="A", noise="y")] == pytest.approx([1, 26, 30])
    assert relative_improvement(18.82, 30.35) == pytest.approx(38.0, abs=0.05)  # Table 1 of the CSN paper.


def test_results_csv():
    origins = [Origin(Condition("A", "car", "clean"), "g", source) for source in "abc"]
    scores = Scores(origins, np.array([[1, 1, 0, 0], [2, 0, 0, 3], [3, 0, 2, 0]]), WEIGHTS)
    assert results_csv({("csn", "multi"): scores}).splitlines() == [
        "method,train,set,noise,snr,subset,words,sub,del,ins",
        "csn,multi,A,car,clean,all,6,1,2,3",
        "csn,multi,A,car,clean,short,3,1,0,3",
    ]


def test_the_interval_is_the_paired_normal_one_and_reuse_does_not_narrow_it():
    rng = np.random.default_rng(0)
    first = rng.integers(0, 8, 400)
    second = first + rng.integers(0, 2, 400)
    gaps = 10.0 * (second - first)
    once = difference(scores_of(second), scores_of(first))
    margin = 1.96 * gaps.std() / np.sqrt(len(gaps))
    assert once == pytest.approx((gaps.mean(), gaps.mean() - margin, gaps.mean() + margin), abs=0.1 * margin)
    snrs = ("20", "15", "10", "5", "0")
    assert difference(scores_of(second, snrs), scores_of(first, snrs)) == pytest.approx(once)
    assert improvement(scores_of(first), scores_of(second)).value == pytest.approx(
        100 * (1 - first.sum() / second.sum())
    )


@pytest.mark.parametrize("where", [{"subset": "short"}, {"set": "B"}, {"snr": "0"}], ids=str)
@pytest.mark.parametrize(("holders", "verdict"), [(1, "tie"), (4, "tie"), (5, "worse")])
def test_only_the_groups_that_hold_the_chosen_speech_count_towards_an_interval(where, holders, verdict):
    # Twenty groups have a long utterance. A few of them also have a word in another condition, which one system misses.
    origins = [Origin(Condition("A", "car", "10"), f"g{number}", "u") for number in range(20)]
    origins += [Origin(Condition("B", "rain", "0"), f"g{number}", "u") for number in range(holders)]
    right = np.array([[10, 0, 0, 0]] * 20 + [[1, 0, 0, 0]] * holders)
    wrong = np.array([[10, 0, 0, 0]] * 20 + [[1, 1, 0, 0]] * holders)
    weights = {"A": 0.5, "B": 0.5}
    found = difference(Scores(origins, wrong, weights), Scores(origins, right, weights), **where)
    assert found.value == pytest.approx(100)
    assert found.verdict(above="worse", below="better") == verdict


def test_equal_systems_are_seldom_told_apart():
    rng = np.random.default_rng(1)
    pairs = (map(scores_of, rng.poisson(2, (2, 30))) for _ in range(300))
    assert 0.01 < np.mean([difference(*pair).significant for pair in pairs]) < 0.1
    assert not difference(scores_of([9, 9]), scores_of([0, 0])).significant


def test_distance():
    origins = {
        f"{snr}{source}": Origin(Condition("A", "car", snr), "g", source)
        for snr, source in [("clean", "a"), ("5", "a"), ("5", "b")]
    }
    matrices = {"cleana": np.array([[3.0, 4], [0, 2]]), "5a": np.array([[3.0, 9], [1, 2]]), "5b": np.ones((2, 2))}
    assert distance_sums(origins, lambda keys: [(key, matrices[key]) for key in keys]) == {"5": (1.5, 2)}


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts, self.addresses = set(), [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def test_the_report_ranks_calls_ties_and_keeps_names_as_text():
    name = r"<script>x</script> $\bad{ & a|b_"
    errors = {"none": [5, 6] * 10, name: [1, 2] * 10, "twin": [2, 1] * 9 + [2, 2]}
    systems = {(m, train): scores_of(errors[m], ("clean", "10", "0")) for m in errors for train in ("clean", "multi")}
    write_report(Results("<i>my data", systems, {name: name}, {key: {"10": 0.5} for key in systems}), ".")
    page, markdown, latex = (
        Page(Path("report.html").read_text()),
        Path("report.md").read_text(),
        Path("report.tex").read_text(),
    )
    assert not page.tags & {"script", "i", "link"} and name in page.texts
    assert page.addresses and all(address.startswith(("#", "data:")) for address in page.addresses)
    assert "lowest average word error: 15.0 %, against 55.0 % for none" in markdown and "It ties with twin:" in markdown
    assert re.search(r"\| 2 \| twin \| 15.5 .* tie .*\n\| 3 \| none \| 55.0 .* worse", markdown)
    assert r"&lt;script&gt;x&lt;/script&gt; \$\\bad{ &amp; a\|b\_" in markdown
    assert r"\$\textbackslash{}bad\{ \& a\textbar{}b\_" in latex
    assert (
        latex.count(r"\begin{longtable}")
        == markdown.count("\n| ---")
        == Path("report.html").read_text().count("<table>")
    )


def test_plot():
    make_data_dir("clean", features())
    write_table("noisy", {f"${key}^": matrix + 3 for key, matrix in features().items()})
    ok(cli("plot", "--method", "heq+deltas", "clean", "scp:noisy.scp", "out.png"))
    colours = {
        tuple(pixel) for pixel in (matplotlib.image.imread("out.png")[..., :3] * 255).round().reshape(-1, 3)[::3]
    }
    assert {(0, 0x72, 0xB2), (0xD5, 0x5E, 0)} <= colours
    refused(cli("plot", "--method", "heq", "--utterance", "nobody", "clean", "clean", "out.svg"), "no utterance nobody")
    refused(cli("plot", "--method", "heq", "clean", "clean", "out.bmp"), ".png")


def test_verdicts_on_claims():
    better, worse, unsure = Interval(5, 1, 9), Interval(-5, -9, -1), Interval(5, -1, 9)
    assert list(map(judge, (better, worse, unsure))) == ["holds", "does not hold", "cannot be told apart"]
    assert [judge(better, equal=True), judge(Interval(0, 0, 0), equal=True)] == ["does not hold", "holds"]


@pytest.mark.parametrize(
    ("snrs", "caption"),
    [
        ("clean 30 25", "over clean, 30 dB, 25 dB."),
        ("clean 15 5 -5", "over 15 dB, 5 dB."),
        ("clean 20 15 10 5 0 -5", "over 20 to 0 dB."),
    ],
)
def test_the_caption_says_what_was_averaged(snrs, caption):
    origins = [Origin(Condition("A", "car", snr), "g", "u") for snr in snrs.split()]
    results = Results("t", {("none", "clean"): Scores(origins, np.ones((len(origins), 4), int), {})})
    assert results.average_note == f"The average is {caption}"


def test_many_groups_take_bounded_memory_and_keep_their_interval():
    rng, groups = np.random.default_rng(0), 20_000
    origins = [Origin(Condition("A", "car", "5"), f"g{number}", "u") for number in range(groups)]
    errors = rng.random((2, groups)) < 0.2
    pair = [
        Scores(origins, np.column_stack([np.ones(groups), row, 0 * row, 0 * row]).astype(int), {}) for row in errors
    ]
    tracemalloc.start()
    interval = difference(*pair)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 60e6
    assert interval.high - interval.low == pytest.approx(100 * 3.92 * np.sqrt(2 * 0.16 / groups), rel=0.1)


def test_the_spread_over_seeds_enters_a_tie():
    def with_seeds(*errors):
        """Every utterance has the same errors, so the choice of test speech leaves no doubt."""
        seeds = [scores_of([count] * 20) for count in errors]
        counts = [seed.counts for seed in seeds]
        return Scores(seeds[0].origins, sum(counts), WEIGHTS, "character", counts)

    assert difference(with_seeds(4, 4, 4), with_seeds(3, 3, 3)) == pytest.approx((10, 10, 10))
    # Student's t with four degrees of freedom has 2.776, and each side's deviation is 10 points.
    value, low, high = difference(with_seeds(3, 4, 5), with_seeds(2, 3, 4))
    assert value == pytest.approx(10) and (high - low) / 2 == pytest.approx(2.776 * 10 * (2 / 3) ** 0.5, rel=0.1)
    assert not improvement(with_seeds(2, 3, 4), with_seeds(3, 4, 5)).significant
