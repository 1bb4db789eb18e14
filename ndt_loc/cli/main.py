"""The entry point. A command's module is imported only when it runs, so that help is instant."""

import logging
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from ndt_loc.cli.arguments import build_parser
from ndt_loc.errors import InputError


def main(argv: Sequence[str] | None = None) -> int:
    """Exit codes: 0 done, 1 ran but found no answer, 2 bad input."""
    arguments = build_parser().parse_args(argv)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # our products are too small to share
    logging.basicConfig(format="ndt-loc: %(message)s")
    try:
        return int(import_module(f"ndt_loc.cli.{arguments.command}").run(arguments))
    except BrokenPipeError:  # as into `head`, which has read enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # for the flush at exit
        return 141
    except (InputError, OSError) as error:
        print(f"ndt-loc: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("ndt-loc: interrupted", file=sys.stderr)
        return 130
