"""Compute features from audio.

kaldi-normalize features --config conf/mfcc.conf scp:data/test/wav.scp ark,scp:mfcc.ark,mfcc.scp
kaldi-normalize features --type etsi --nj 4 data/test data/test_etsi

The options of Kaldi's compute-mfcc-feats and compute-fbank-feats work too, spelled as in --num-mel-bins=40.
"""

from normalize.cli import arguments
from normalize.cli.parser import Options, Parser
from normalize.support import console
from normalize.support.errors import NormalizeError


def configure(parser: Parser) -> None:
    parser.add_argument("--config", metavar="FILE", help="the front end's options, as YAML or in Kaldi's form")
    parser.add_argument("--type", metavar="mfcc|fbank|etsi", help="the front end (default: the file's, or mfcc)")
    parser.add_argument("--segments", metavar="FILE", help="Kaldi's segments file for a wav.scp")
    parser.add_argument("--channel", metavar="N", help="the channel to take from audio that is not mono, from 0")
    parser.add_argument("--sample-frequency", metavar="HZ", help="the rate that all audio must have")
    parser.takes_other_options = True
    arguments.add_reading(parser)
    arguments.add_compress(parser)
    arguments.add_sharding(parser)
    parser.add_argument("source", metavar="WAV_RSPEC|SRC_DIR", help="scp:wav.scp, or a data directory")
    parser.add_argument("target", metavar="WSPEC|DEST_DIR", help="a table, or for a data directory a new one")


def run(options: Options) -> None:
    from normalize.frontend.audio import open_audio
    from normalize.frontend.config import read_front_end
    from normalize.frontend.warps import read_warps, with_warps
    from normalize.kaldi.text import read_table
    from normalize.kaldi.writer import open_writer
    from normalize.pipeline.extraction import extract
    from normalize.pipeline.tally import Tally

    named = {"type": options.type, "channel": options.channel, "sample_frequency": options.sample_frequency}
    front_end = read_front_end(options.config, **options.others | named)
    if arguments.names_directory(options, options.source):
        from normalize.pipeline.directories import extract_directory

        if options.segments or options.target.startswith(("ark:", "ark,", "scp:", "htk:")):
            raise NormalizeError("a data directory brings its own segments, and is written to a data directory")
        extract_directory(front_end, options.source, options.target, arguments.settings_from(options))
        return
    access, tally = arguments.access_from(options), Tally()
    segments = read_table(options.segments.removeprefix("ark:"), access) if options.segments else None
    audio = with_warps(open_audio(options.source, segments, access), read_warps(front_end, access))
    with open_writer(options.target, access, options.compress) as writer:
        extract(front_end, audio, writer, tally, arguments.jobs_from(options))
        tally.review(options.source)
        writer.commit()
    console.say(str(tally))
