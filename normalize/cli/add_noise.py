"""Write a data directory with each utterance of another in noise at several SNRs, in a room, or both.

kaldi-normalize add-noise --noise noises/ --snrs "clean 10 0" data/test data/test_noisy
kaldi-normalize add-noise --rooms rooms/ data/test data/test_rooms

Each utterance gets one stretch of one noise, chosen by the seed and its name, and the same at every SNR.
Each speaker gets one room. The noise is added after it.
"""

from normalize.cli import arguments
from normalize.cli.parser import Options, Parser


def configure(parser: Parser) -> None:
    arguments.add_mixing(parser)
    arguments.add_reading(parser)
    parser.add_flag("--permissive", "skip unreadable utterances")
    parser.add_flag("--force", "redo the work even if its result is up to date")
    parser.add_argument("source", metavar="SRC_DIR", help="a data directory with wav.scp and utt2spk")
    parser.add_argument("target", metavar="DEST_DIR", help="a new folder, or one that this command wrote")


def run(options: Options) -> None:
    from normalize.launchers.launcher import Launcher
    from normalize.pipeline.noisy_copy import add_noise_to_directory
    from normalize.pipeline.settings import Settings

    launcher = Launcher(threads=arguments.jobs_from(options), force=options.force)
    settings = Settings(launcher, permissive=options.permissive, pipes=not options.no_pipes)
    add_noise_to_directory(options.source, options.target, arguments.mixing_from(options), settings)
