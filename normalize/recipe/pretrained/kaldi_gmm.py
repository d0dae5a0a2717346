"""A Kaldi GMM model directory as the recogniser. Kaldi's scripts decode in a folder of ours that links its files."""

from __future__ import annotations

import os
import shlex
import shutil
from dataclasses import replace

from normalize.chain import model_file
from normalize.kaldi.data_dir import DataDir
from normalize.kaldi.text import read_table
from normalize.launchers.launcher import Launcher
from normalize.launchers.tasks import Task
from normalize.pipeline.directories import extract_directory
from normalize.pipeline.settings import Settings
from normalize.recipe.backends.decoder_settings import DecoderSetting, choose_setting
from normalize.recipe.backends.kaldi_decoding import LANGUAGE_MODEL_GRID, best_paths
from normalize.recipe.backends.kaldi_tools import SAT_PROGRAMS, Workspace, find_kaldi, kaldi_files, link
from normalize.recipe.pretrained import kaldi_model
from normalize.recipe.pretrained.base import FOLDER, Decoding, ErrorCounter, PretrainedRecognizer
from normalize.recipe.pretrained.rows import RowAudio
from normalize.support import console
from normalize.support.arrays import Array
from normalize.support.errors import NormalizeError
from normalize.support.freshness import Json
from normalize.support.ownership import clear_scratch_folder, open_scratch_folder

_MODEL_FILES = ("final.mdl", "final.alimdl", "final.mat", "tree", "cmvn_opts", "delta_opts", "splice_opts")
_GRAPH_FILES = ("HCLG.fst", "words.txt", "phones/silence.csl")
# Within the workspace.
_DATA = "data/audio"
_LATTICES = "exp/final/decode"


def _script_options(text: str) -> list[str]:
    """The scripts run in another folder, so a file such as conf/decode.config gets its whole path."""
    try:
        words = shlex.split(text)
    except ValueError as error:
        raise NormalizeError(f"cannot split --decode-opts into words: {error}") from None
    if len(words) % 2 or not all(name.startswith("--") and "=" not in name for name in words[::2]):
        raise NormalizeError(f'--decode-opts takes names and values, as in "--beam 10 --max-active 2000", not {text!r}')
    return [os.path.abspath(word) if os.path.isfile(word) else word for word in words]


def _speaker_tables(audio: RowAudio) -> dict[str, dict[str, str]]:
    """Those that the features depend on: the speakers, and their VTLN factors if there are any."""
    tables = audio.data.tables
    return {name: dict(tables[name]) for name in ("utt2spk", "spk2warp", "utt2warp") if name in tables}


class KaldiGmmRecognizer(PretrainedRecognizer):
    """With deltas, LDA or SAT. `front_end` is a configuration file, and `options` are for the decoding script."""

    default_strengths = (*PretrainedRecognizer.default_strengths, 1.3)

    def __init__(
        self, exp: str, launcher: Launcher, directory: str, graph: str | None, front_end: str | None, options: str
    ) -> None:
        super().__init__(exp, launcher)
        self._directory = os.path.abspath(directory)
        kaldi_model.model_dimension(self._directory)
        self._graph = kaldi_model.find_graph(self._directory, graph)
        self._options = _script_options(options)
        self._is_sat = os.path.isfile(os.path.join(directory, "final.alimdl"))
        programs = ["compute-cmvn-stats", *(SAT_PROGRAMS if self._is_sat else [])]
        self._root = find_kaldi(triphones=False, also=programs, needed_by=f"decoding with {directory}")
        self._features = kaldi_model.training_features(self._directory, front_end)
        self._check_features()
        self.description = f"the Kaldi model {directory} with {os.path.basename(self._graph)}/HCLG.fst"

    def _warn(self, message: str) -> None:
        if message not in self.warnings:
            console.warn(message)
            self.warnings.append(message)

    def _check_features(self) -> None:
        features = self._features
        columns = features.front_end.layout().dim
        kind = features.front_end.kind
        if features.chain:
            columns = features.chain.output_dim(columns)
            kind += f" through {features.chain.spec}"
        kaldi_model.require_dimension(self._directory, columns, features.source)
        console.say(f"the model's features are {kind}, by {features.source}")
        if features.is_guess:
            self._warn(
                f"it is a guess that the model was trained on the features of {features.source}, since its training "
                "data does not tell; if that is wrong, give --front-end"
            )

    def _write_features(self, audio: RowAudio, workspace: Workspace) -> None:
        """Make the workspace's data directory, as make_mfcc.sh and compute_cmvn_stats.sh would."""
        wav_scp = {key: file.path for key, file in audio.files.items()}
        DataDir("", {"wav.scp": wav_scp, **_speaker_tables(audio)}).write(workspace.file("audio"))
        features = self._features
        front_end = replace(features.front_end, channel=-1, allow_downsample=True, allow_upsample=True)
        settings = Settings(self.launcher, fewer_jobs=True)
        with console.step(f"computing the features of {audio.label}"):
            extract_directory(front_end, workspace.file("audio"), workspace.file("features"), settings, features.chain)

        # That directory's statistics leave the features alone, which is right only if the training's did so too.
        os.makedirs(workspace.file(_DATA))
        for name in ("feats.scp", "cmvn.scp", "utt2spk", "spk2utt"):
            shutil.copyfile(workspace.file("features", name), workspace.file(_DATA, name))
        if not features.identity_statistics:
            tables = [f"--spk2utt=ark:{_DATA}/spk2utt", f"scp:{_DATA}/feats.scp"]
            workspace.run("cmvn", ["compute-cmvn-stats", *tables, f"ark,scp:{_DATA}/cmvn.ark,{_DATA}/cmvn.scp"])

    def _make_lattices(self, workspace: Workspace) -> None:
        # The scripts find the model in the folder above the one that they write.
        os.makedirs(workspace.file("exp", "final"))
        for name in _MODEL_FILES:
            if os.path.isfile(os.path.join(self._directory, name)):
                link(os.path.join(self._directory, name), workspace.file("exp", "final", name))
        link(self._graph, workspace.file("exp", "graph"))

        speakers = len(read_table(workspace.file(_DATA, "spk2utt")))  # Kaldi splits by speaker.
        options = [*self._options, "--cmd", Workspace.CMD, "--nj", min(self.launcher.nj, speakers)]
        script = "steps/decode_fmllr.sh" if self._is_sat else "steps/decode.sh"
        workspace.run("decode", [script, *options, "--skip-scoring", "true", "exp/graph", _DATA, _LATTICES])

    def _decode_anew(self, audio: RowAudio, count: ErrorCounter, on_dev: Decoding | None) -> Decoding:
        # After a failure, the folder stays for its logs until the next run.
        folder = os.path.join(self.exp, FOLDER, "kaldi_work")
        clear_scratch_folder(folder)
        open_scratch_folder(folder)
        workspace = Workspace(folder, self._root, self.launcher.cmd)
        self._write_features(audio, workspace)
        self._make_lattices(workspace)
        transcripts: dict[DecoderSetting, dict[str, str]] = {}

        def find_best_paths(settings: list[DecoderSetting]) -> None:
            for setting, paths in zip(settings, best_paths(workspace, _LATTICES, settings), strict=True):
                transcripts[setting] = {key: " ".join(words) for key, words in paths.items()}

        def count_under(settings: list[DecoderSetting]) -> list[Array]:
            find_best_paths(settings)
            return [count(transcripts[setting]) for setting in settings]

        if on_dev and on_dev.setting:
            setting = DecoderSetting(**on_dev.setting)
            note = on_dev.note
            find_best_paths([setting])
        else:
            chosen = choose_setting(count_under, *LANGUAGE_MODEL_GRID)
            setting = chosen.setting
            note = str(chosen)
        clear_scratch_folder(folder)
        return Decoding(transcripts[setting], setting._asdict(), note)

    def _task(self, audio: RowAudio, on_dev: Decoding | None) -> Task:
        """It is of a whole part, since a speaker's utterances share their statistics and their transform."""
        features = self._features
        arguments = {
            "audio": {key: file.digest for key, file in audio.files.items()},
            "speakers": _speaker_tables(audio),
            "front_end": features.front_end.settings(),
            "chain": model_file.to_text(features.chain.to_document()) if features.chain else None,
            "identity_statistics": features.identity_statistics,
            "options": self._options,
            "setting": on_dev.setting if on_dev else None,
            "references": None if on_dev else dict(audio.data.tables["text"]),
        }
        inputs = [os.path.join(self._directory, name) for name in _MODEL_FILES]
        inputs += [os.path.join(self._graph, name) for name in _GRAPH_FILES]
        inputs += filter(os.path.isfile, self._options)
        inputs += kaldi_files(self._root, self._is_sat)
        return Task.within(os.path.join(self.exp, FOLDER), "decode", arguments, inputs)

    def decode(self, audio: RowAudio, count: ErrorCounter, on_dev: Decoding | None) -> Decoding:
        wanted = self._features.front_end.sample_frequency
        for rate in sorted({file.rate for file in audio.files.values()} - {wanted}):
            self._warn(f"the model is for audio at {wanted} Hz, so that at {rate} Hz is resampled")

        def runner(arguments: Json, stem: str, threads: int) -> Json:
            return {"decoding": self._decode_anew(audio, count, on_dev)}

        # Kaldi's scripts start their own jobs, so the task runs in this process.
        here = Launcher(force=self.launcher.force)
        [result] = here.run([self._task(audio, on_dev)], os.path.join(self.exp, "log"), "decode", runner=runner)
        return Decoding(*result["decoding"])
