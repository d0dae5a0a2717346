"""Aurora-3, from the user's lists: LANGUAGE/{wm,mm,hm}/{train,test}.list, and transcripts beside or above them."""

from __future__ import annotations

import re
import zlib
from pathlib import Path, PurePosixPath

from corpora import raw_audio
from corpora.holding_out import every_tenth
from corpora.request import Request
from normalize.evaluation.scores import Condition, Origin
from normalize.frontend.mixing import CLEAN
from normalize.kaldi.text import encode, fields, read_lines, read_table
from normalize.recipe.corpus import Corpus, Training, Utterance, as_data_dir, write_part
from normalize.support import console
from normalize.support.errors import NormalizeError

_WEIGHTS = {"wm": 0.40, "mm": 0.35, "hm": 0.25}
_PAUSES = ("sil", "sp")


def read_mlf(path: Path) -> dict[str, str]:
    """An HTK master label file, by each pattern's file name without its extension. Times and pauses are dropped."""
    transcripts: dict[str, list[str]] = {}
    words: list[str] | None = None
    for number, line in read_lines(str(path)):
        if words is None and line == "#!MLF!#":
            continue
        if (words is None) != line.startswith('"'):
            expected = "a file pattern in quotes" if words is None else "the . that ends a transcript"
            raise NormalizeError(f"{path}, line {number}: expected {expected}, found {line[:80]!r}")
        if words is None:
            name = PurePosixPath(line.strip('"').replace("\\", "/")).stem.lstrip("*")
            if name in transcripts:
                raise NormalizeError(f"{path}, line {number}: a second transcript for {name}")
            words = transcripts[name] = []
        elif line == ".":
            words = None
        else:
            labels = fields(line)
            while len(labels) > 1 and labels[0].isdecimal():
                labels.pop(0)
            if labels[0].lower() not in _PAUSES:
                words.append(labels[0])
    if words is not None:
        raise NormalizeError(f"{path}: the last transcript does not end with a line that holds a .")
    return {name: " ".join(words) for name, words in transcripts.items()}


def _transcripts(folder: Path) -> dict[str, str]:
    found: dict[str, str] = {}
    for path in sorted(path for place in (folder.parent, folder) for path in place.iterdir()):
        if path.suffix.lower() == ".mlf" or path.name == "text":
            table = read_table(str(path), values=False) if path.name == "text" else read_mlf(path)
            found |= {name.lower(): " ".join(fields(text)) for name, text in table.items()}
    return found


def _listed(listing: Path, transcripts: dict[str, str]) -> dict[Path, str]:
    """Each listed recording with its words. A relative path is from the list's folder, or one of the two above."""
    recordings = {}
    for number, line in read_lines(str(listing)):
        path = next((folder / line for folder in list(listing.parents)[:3] if (folder / line).is_file()), None)
        if path is None or path.resolve() in recordings:
            raise NormalizeError(f"{listing}, line {number}: {line} {'is listed twice' if path else 'does not exist'}")
        text = transcripts.get(path.name.lower(), transcripts.get(path.stem.lower()))
        if text is None:
            raise NormalizeError(f"{listing}, line {number}: no `text` or .mlf file has a transcript for {path.stem}")
        recordings[path.resolve()] = text
    return recordings


def prepare(request: Request) -> Corpus:
    layout = "LANGUAGE/{wm,mm,hm}/{train,test}.list"
    root = Path(request.require_corpus_dir(layout))
    folders = [path for path in sorted(root.glob("*/*")) if path.name.lower() in _WEIGHTS and path.is_dir()]
    if not folders:
        raise NormalizeError(f"{root} holds no {layout}")
    trainings, sources = [], {}
    for folder in folders:
        language, mismatch = re.sub(r"\W", "_", folder.parent.name.lower()), folder.name.lower()
        name, transcripts = f"{language}_{mismatch}", _transcripts(folder)
        train, test = (_listed(folder / f"{part}.list", transcripts) for part in ("train", "test"))
        request.reads(path for place in (folder.parent, folder) for path in place.iterdir() if path.is_file())
        if shared := train.keys() & test.keys():
            raise NormalizeError(f"{folder}: train.list and test.list have shared recordings, such as {min(shared)}")
        # The two microphones' files of one recording differ only in their extension, and must stay together.
        held_out = every_tenth((path.stem for path in train), f"recordings in {folder}/train.list")
        dev = {path: train.pop(path) for path in list(train) if path.stem in held_out}
        for part, recordings in (("train", train), ("dev", dev), ("test", test)):
            utterances = []
            for path, text in recordings.items():
                stem = re.sub(r"\W", "_", path.stem)
                key = f"{stem}-{zlib.crc32(encode(f'{path.parent.name}/{path.name}')):08x}"
                origin = Origin(Condition(mismatch, language, CLEAN), f"{language}_{stem}", key)
                utterances.append(Utterance(key, key, text, request.audio(name, f"{key}.wav"), origin))
                sources[utterances[-1].audio] = str(path)
            write_part(request.exp, f"{part}_{name}", as_data_dir(utterances), request.launcher.force)
        trainings.append(Training(name, "clean", f"train_{name}", f"dev_{name}", f"test_{name}"))
    if missing := set(_WEIGHTS) - {folder.name.lower() for folder in folders}:
        console.warn(f"{root} lacks {' and '.join(sorted(missing))}; the overall figure is of the others")
    raw_audio.convert(request, sources)
    notes = [
        "The sets are well-matched, mid-mismatch and high-mismatch, and each language takes the place of a noise. "
        "The noise is real, so 'clean' means only that none was added. A tenth of each training list is held out "
        "as development data."
    ]
    return Corpus("Aurora-3", trainings, _WEIGHTS, front_end="etsi", notes=notes)
