"""What a comparison found, and the report on it."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from normalize.evaluation import advice
from normalize.evaluation.advice import Assessment
from normalize.evaluation.bootstrap import improvement
from normalize.evaluation.report import METHOD_NOTE, Clip, Section, error_sections, write_pages
from normalize.evaluation.results import Results
from normalize.evaluation.scores import Scores, results_csv
from normalize.evaluation.text_table import TextTable, number
from normalize.recipe.pretrained.base import Decoding
from normalize.recipe.pretrained.rows import UNTOUCHED, RowAudio
from normalize.recipe.pretrained.strengths import ENHANCE
from normalize.support.atomic import write_file
from normalize.support.ownership import rewriting

LEAVE = "leave your audio as it is"
_NO_TRAINING = ""  # What the tables have for the training condition.
_CLIPS = 3
_CLIP_SECONDS = (2, 12)
_CLIP_FILES = [f"clips/{number}_{side}.wav" for number in range(1, _CLIPS + 1) for side in ("before", "after")]
OUTPUTS = ["results.csv", "dev_results.csv", "report.html", "report.md", "report.tex", *_CLIP_FILES]
_SCORING_NOTE = "Letter case, punctuation, and tags such as <unk> and [noise] are not scored."


class ScoredRow(NamedTuple):
    audio: RowAudio
    decoding: Decoding
    scores: Scores


@dataclass
class StrengthFindings:
    """`dev` and `test` have their rows by name, with the untouched audio first.

    `commands` has the command line of `enhance` for each of its rows, and `default` names that of the default strength.
    """

    recognizer: str
    commands: dict[str, str]
    default: str
    dev: dict[str, ScoredRow]
    test: dict[str, ScoredRow] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def assessments(self, family: str | None = None) -> dict[str, Assessment]:
        """On the development data, for the rows of one family or of all."""
        untouched = self.dev[UNTOUCHED.name].scores
        return {
            name: advice.assess(scored.scores, untouched)
            for name, scored in self.dev.items()
            if name != UNTOUCHED.name and family in (None, scored.audio.row.family)
        }

    @property
    def advised(self) -> str | None:
        """The row of `enhance` to use, if any."""
        return advice.recommended(self.assessments(ENHANCE))

    def _results(self, rows: dict[str, ScoredRow], title: str) -> Results:
        results = Results(title, {(name, _NO_TRAINING): scored.scores for name, scored in rows.items()})
        for name, scored in rows.items():
            results.specs[name] = self.commands.get(name, name)
            if scored.decoding.note:
                results.settings[name, _NO_TRAINING] = f"Chosen on development data: {scored.decoding.note}."
        return results

    @property
    def dev_results(self) -> Results:
        return self._results(self.dev, "your development data")

    @property
    def results(self) -> Results:
        """On the test data, if there is any."""
        return self._results(self.test, "your test data") if self.test else self.dev_results

    def choice_table(self) -> TextTable:
        results = self.dev_results
        assessments = self.assessments()
        has_clean = any(one.clean_change is not None for one in assessments.values())
        advised = self.advised
        header = ["audio", "average", "change in points", *(["on clean speech"] if has_clean else []), "verdict"]
        rows = []
        for name in results.ranked(_NO_TRAINING):
            cells = {"audio": name, "average": number(self.dev[name].scores.error())}
            if name in assessments:
                cells["change in points"] = str(assessments[name].change)
                cells["on clean speech"] = str(assessments[name].clean_change)
                cells["verdict"] = "recommended" if name == advised else assessments[name].verdict
            rows.append([cells.get(column, "") for column in header])
        note = f"{results.average_note} Changes are against the untouched audio, with their 95 % intervals."
        title = results.heading(f"{results.measure} in %, best first")
        return TextTable(title, header, rows, note, (0, len(header) - 1))

    def tables(self) -> list[TextTable]:
        """Those that the command prints."""
        return [self.choice_table(), self.results.summary(_NO_TRAINING)]

    def on_test_data(self) -> list[str]:
        """A sentence for the recommended strength, and one for the default."""
        sentences = []
        advised = self.advised
        for name in dict.fromkeys([advised, self.default]):
            if name in self.test:
                scores = self.test[name].scores
                untouched = self.test[UNTOUCHED.name].scores
                role = ", the default," if name == self.default else ""
                gain = improvement(scores, untouched)
                ending = "this test cannot tell them apart"
                if gain.significant:
                    ending = f"{abs(gain.value):.0f} % {gain.verdict(above='fewer', below='more')} errors"
                elif not untouched.error() and scores.error():
                    ending = "more errors"
                sentences.append(
                    f"On the test data, {name}{role} has {scores.error():.1f} % {scores.unit} error, and the untouched "
                    f"audio {untouched.error():.1f} %: {ending}."
                )
        return sentences

    def advice(self) -> str:
        """It ends with the command to use, or with the advice to use none."""
        advised = self.advised
        if advised is None:
            return f"{advice.why_none(self.assessments(ENHANCE))}, so {LEAVE}."
        return f"The development data recommends {advised}. To use it:\n  {self.commands[advised]} SRC DEST"


def _keys_to_hear(untouched: ScoredRow) -> list[str]:
    """Spread evenly over the corrupted utterances of a pleasant length, with no regard to how they fared."""
    files = untouched.audio.files
    shortest, longest = _CLIP_SECONDS
    keys = [key for key, is_clean in zip(files, advice.is_clean(untouched.scores), strict=True) if not is_clean]
    keys = keys or list(files)
    pleasant = [key for key in keys if shortest <= files[key].seconds <= longest]
    if len(pleasant) >= _CLIPS:
        keys = pleasant
    else:
        keys = sorted(keys, key=lambda key: abs(files[key].seconds - shortest))[: 10 * _CLIPS]
    return list(dict.fromkeys(keys[(2 * place + 1) * len(keys) // (2 * _CLIPS)] for place in range(_CLIPS)))


def _clips(findings: StrengthFindings) -> Section:
    name = findings.advised or advice.fewest_errors_among(findings.assessments(ENHANCE))
    before = findings.dev[UNTOUCHED.name]
    after = findings.dev[name]
    clips = []
    for number_of_clip, key in enumerate(_keys_to_hear(before), 1):
        said = before.audio.data.tables["text"][key]
        for side, scored in (("before", before), ("after", after)):
            heard = scored.decoding.hypotheses.get(key, "")
            caption = f'{key}, {scored.audio.row.name}. Said: "{said}". Recognised: "{heard}".'
            content = Path(scored.audio.files[key].path).read_bytes()
            clips.append(Clip(caption, f"clips/{number_of_clip}_{side}.wav", content))
    text = "These are of the development data, and were picked without a look at their errors."
    return Section("Before and after", text=[text], clips=clips)


def write_findings(findings: StrengthFindings, exp: str, force: bool) -> None:
    results = findings.results
    rule = (
        "A strength is recommended if its interval shows a gain, unless it clearly costs clean speech more than "
        f"{advice.TOLERATED_HARM:g} points. If several qualify, the one with the fewest errors wins. "
        "The test data has no say."
    )
    sections = [
        Section("The choice", [findings.choice_table()], [rule]),
        *error_sections(results),
        _clips(findings),
        Section("How this was measured", text=[_SCORING_NOTE, METHOD_NOTE]),
    ]
    title = f"Does enhance help {findings.recognizer}?"
    with rewriting(exp, OUTPUTS, force):
        write_file(os.path.join(exp, "results.csv"), results_csv(results.scores))
        write_file(os.path.join(exp, "dev_results.csv"), results_csv(findings.dev_results.scores))
        write_pages(exp, title, [findings.advice(), *findings.on_test_data()], findings.notes, sections)
