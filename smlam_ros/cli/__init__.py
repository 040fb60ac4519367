"""The `smlam` command. It needs no ROS. Private."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence

from .. import __version__
from ..errors import SmlamError
from ..process import use_one_blas_thread

_OFFLINE = ("rosbags", "matplotlib", "tqdm", "lz4", "backports")


def main(arguments: Sequence[str] | None = None) -> int:
    use_one_blas_thread()
    try:
        from . import check, coverage, import_log, replay, simulate
    except ModuleNotFoundError as error:
        if (error.name or "").split(".")[0] not in _OFFLINE:
            raise
        print(f"smlam: {error}; the README says how to install it", file=sys.stderr)
        return 2

    parser = argparse.ArgumentParser(prog="smlam", description="Landmark navigation, offline.")
    parser.add_argument("--version", action="version", version=f"smlam {__version__}")
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    for command in (replay, check, coverage, simulate, import_log):
        name = command.__name__.rpartition(".")[2].removesuffix("_log")  # `import` is a keyword
        own = commands.add_parser(name, help=command.__doc__, description=command.__doc__)
        command.add_arguments(own)
        own.set_defaults(run=command.run)
    options = parser.parse_args(arguments)
    try:
        options.run(options)
    except SmlamError as error:
        print(f"smlam: {error}", file=sys.stderr)
        return 2
    except BrokenPipeError:
        return 141
    except OSError as error:
        print(f"smlam: {error.filename}: {error.strerror}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("smlam: interrupted", file=sys.stderr)
        return 130
    return 0
