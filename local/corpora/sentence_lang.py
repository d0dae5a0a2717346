"""The Kaldi lang directory of open sentences, made by Kaldi's own scripts."""

from __future__ import annotations

import gzip
from pathlib import Path

from corpora import bigram
from normalize.recipe.backends.kaldi_tools import Workspace, find_kaldi, write_dictionary
from normalize.support import console
from normalize.support.atomic import write_file
from normalize.support.freshness import Json
from normalize.support.ownership import claiming_new_files, remove_own_files

LANG = "made/lang"
_UNKNOWN = "<unk>"  # Stands for a training word that the lexicon lacks.


def run_task(task: Json) -> Json:
    """The lexicon has the training words too, so that one directory serves training and decoding."""
    console.say("building the lexicon and the language model")
    lexicon, transcripts = bigram.read_lexicon(), [text.split() for text in task["transcripts"]]
    words, model = bigram.build(lexicon, transcripts, set(task["needed"]), task["words"], task["bigrams"])
    known = sorted({*words, *task["training_words"]} & lexicon.keys())
    remove_own_files(task["folder"], "made")
    with claiming_new_files(task["folder"]):
        space = Workspace(task["folder"], find_kaldi(True), None)
        entries = [(word, phones) for word in known for phones in dict.fromkeys(lexicon[word])]
        write_dictionary(space.file("made/dict"), entries, {_UNKNOWN: "spn"})
        write_file(space.file("made/lm.gz"), gzip.compress(bigram.arpa_text(words, model).encode(), mtime=0))
        options = ["--position-dependent-phones", "false"]
        space.run("prepare_lang", ["utils/prepare_lang.sh", *options, "made/dict", _UNKNOWN, "made/tmp", LANG])
        space.run("format_lm", ["utils/format_lm.sh", LANG, "made/lm.gz", "made/dict/lexicon.txt", LANG])
    return {"files": sorted(str(path) for path in Path(space.file(LANG)).rglob("*") if path.is_file())}
