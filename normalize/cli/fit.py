"""Fit a chain on training features, and write it as a model.

kaldi-normalize fit --method bcmvn:gamma=0.3 scp:data/train/feats.scp bcmvn.json
kaldi-normalize fit --method bcmvn --nj 8 --cmd run.pl data/train bcmvn.json
"""

import functools

from normalize.cli import arguments
from normalize.cli.parser import Options, Parser
from normalize.support import console
from normalize.support.errors import NormalizeError


def configure(parser: Parser) -> None:
    arguments.add_chain(parser)
    arguments.add_utt2spk(parser)
    parser.add_argument(
        "--noise", metavar="SOURCE", help="noise of your own for `mask`: a folder of audio, a wav.scp, or features"
    )
    parser.add_argument("--rooms", metavar="DIR|WAV_SCP", help="impulse responses of your own rooms, for `mask`")
    arguments.add_reading(parser)
    arguments.add_sharding(parser)
    parser.add_argument("source", metavar="RSPEC|DATA_DIR", help="the training features")
    parser.add_argument("target", metavar="MODEL", help="the JSON file to write")


def run(options: Options) -> None:
    from normalize.chain.fitting import require_noise_is_used
    from normalize.methods.resources import Resources
    from normalize.pipeline.noise import open_noise, open_rooms
    from normalize.pipeline.origins import files_of_table, filter_bank_of, front_end_to_record
    from normalize.pipeline.tables import fit_table

    access = arguments.access_from(options)
    chain = arguments.chain_from(options, access)
    if options.target.startswith(("ark:", "scp:", "ark,", "|")):
        raise NormalizeError(f"MODEL is the plain name of a JSON file, not {options.target}")
    target = "/dev/stdout" if options.target == "-" else options.target
    access.writes(target)
    if options.noise:
        require_noise_is_used(chain)
    noise = open_noise(options.noise, options.source, access) if options.noise else None
    rooms = open_rooms(options.rooms, chain, access) if options.rooms else None
    if arguments.names_directory(options, options.source):
        from normalize.pipeline.directories import fit_directory

        if options.utt2spk:
            raise NormalizeError("--utt2spk goes with a table; a data directory has its own")
        fit_directory(chain, options.source, target, arguments.settings_from(options), noise, rooms=rooms)
        return
    source = arguments.input_from(options, options.source, access)
    front_end_for = functools.cache(functools.partial(front_end_to_record, *files_of_table(options.source)))

    def resources_for(dim: int) -> Resources:
        return Resources(filter_bank=filter_bank_of(front_end_for(dim)), rooms=rooms.responses_at if rooms else None)

    fitted, tally = fit_table(chain, source, noise.feed if noise else None, resources_for)
    fitted.front_end = front_end_for(fitted.dim)
    fitted.save(target)
    console.say(str(tally))
