"""Normalize a Kaldi data directory into a new one, ready for Kaldi's training and decoding scripts.

kaldi-normalize data-dir --method csn data/train data/train_csn
"""

from normalize.cli import arguments
from normalize.cli.parser import Options, Parser


def configure(parser: Parser) -> None:
    arguments.add_chain(parser)
    arguments.add_reading(parser)
    arguments.add_compress(parser)
    arguments.add_sharding(parser)
    parser.add_argument("source", metavar="SRC_DIR", help="a data directory with feats.scp and utt2spk")
    parser.add_argument("target", metavar="DEST_DIR", help="a new folder, or one that this command wrote")


def run(options: Options) -> None:
    from normalize.pipeline.directories import normalize_directory

    normalize_directory(arguments.chain_from(options), options.source, options.target, arguments.settings_from(options))
