"""Take noise and reverberation out of audio, for a recogniser that is not trained again.

kaldi-normalize enhance noisy.wav clean.wav
kaldi-normalize enhance recordings/ recordings_enhanced/
kaldi-normalize enhance --nj 8 --cmd run.pl data/test data/test_enhanced
kaldi-normalize enhance --use-feats data/test data/test_enhanced

Rate, length and timing are kept to the sample. No model is needed, since masks come with the package.
"""

from __future__ import annotations

import os
import warnings
from typing import TYPE_CHECKING

from normalize.cli import arguments
from normalize.cli.parser import Options, Parser
from normalize.enhancement.strength import DEFAULT_STRENGTH, MOST_STRENGTH
from normalize.support import console
from normalize.support.errors import NormalizeError, Warning

if TYPE_CHECKING:
    from normalize.enhancement.enhancer import Enhancer


def configure(parser: Parser) -> None:
    parser.add_argument(
        "--strength",
        type=float,
        default=DEFAULT_STRENGTH,
        metavar="S",
        help=f"from 0 to {MOST_STRENGTH}: 0 changes nothing, 1 takes out the estimated noise (default: %(default)s)",
    )
    parser.add_argument("--model", metavar="MODEL", help="from fit-mask, or a fitted chain that begins with `mask`")
    parser.add_flag("--use-feats", "enhance a data directory's feats.scp, into features of the same kind")
    parser.add_argument(
        "--front-end",
        metavar="FILE",
        help="the options that made the features, as YAML or in Kaldi's form (default: as recorded with the archives)",
    )
    arguments.add_reading(parser)
    arguments.add_compress(parser)
    arguments.add_launching(parser)
    parser.add_flag("--fewer-jobs", "use fewer jobs than --nj if there are fewer utterances")
    parser.add_flag("--permissive", "skip what cannot be read in a folder or data directory")
    parser.add_argument("source", metavar="SRC", help="an audio file, - for a pipe, a folder, or a data directory")
    parser.add_argument("target", metavar="DEST", help="of the same sort; a folder is new, or one that this wrote")


def _enhancer(options: Options) -> Enhancer:
    from normalize.enhancement.enhancer import Enhancer

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", Warning)
        enhancer = Enhancer(options.model, options.strength)
    for warning in caught:
        console.warn(str(warning.message))
    return enhancer


def _enhance_file(options: Options) -> None:
    from normalize.pipeline.enhancing.recording import enhance_recording

    if options.source.startswith(("ark:", "ark,", "scp:", "scp,")) or options.source.endswith(".scp"):
        raise NormalizeError(f"{options.source} is a table; give the data directory that holds it")
    if os.path.exists(options.source) and (options.nj or options.cmd or options.permissive):
        raise NormalizeError(f"--nj, --cmd and --permissive go with a folder, which {options.source} is not")
    if options.source != "-" and not options.source.endswith("|") and not os.path.exists(options.source):
        raise NormalizeError(f"there is no file or folder {options.source}")
    if options.target == "-" and os.isatty(1):
        raise NormalizeError("audio is not written to a terminal; give a file, or a pipe after the command")
    enhance_recording(_enhancer(options), options.source, options.target, arguments.access_from(options), console.warn)


def _warn_if_enhanced_already(source: str) -> None:
    from normalize.support import ownership

    if "enhanced" in ownership.read_record(source):
        console.warn(f"{source} is enhanced already; for more of that, enhance its source with a higher --strength")


def _enhance_features(options: Options) -> None:
    from normalize.frontend.origin import stated_origin
    from normalize.pipeline.enhancing.feature_directories import enhance_features

    _warn_if_enhanced_already(options.source)
    stated = stated_origin(options.front_end, None, None)
    enhance_features(_enhancer(options), options.source, options.target, arguments.settings_from(options), stated)


def _enhance_audio_directory(options: Options) -> None:
    from normalize.pipeline.enhancing.audio_directories import enhance_data_directory, enhance_folder

    names = os.listdir(options.source)
    if "feats.scp" in names and "wav.scp" not in names:
        raise NormalizeError(f"{options.source} has no wav.scp; to enhance its features, give --use-feats")
    _warn_if_enhanced_already(options.source)
    enhance = enhance_data_directory if "wav.scp" in names else enhance_folder
    enhance(_enhancer(options), options.source, options.target, arguments.settings_from(options))


def _can_name_a_folder(target: str) -> bool:
    from normalize.frontend.recordings import AUDIO_SUFFIXES

    if target == "-" or target.startswith(("|", "ark:", "ark,", "scp:")):
        return False
    return os.path.isdir(target) or not target.lower().endswith(AUDIO_SUFFIXES)


def run(options: Options) -> None:
    if not options.use_feats and (options.front_end or options.compress):
        raise NormalizeError("--front-end and --compress go with --use-feats")
    if not options.use_feats and not os.path.isdir(options.source):
        _enhance_file(options)
    elif not _can_name_a_folder(options.target):
        raise NormalizeError(f"a folder or data directory is written to another, not to {options.target}")
    elif options.use_feats:
        _enhance_features(options)
    else:
        _enhance_audio_directory(options)
