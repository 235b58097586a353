"""The command line. Commands parse, call `mpo.experiment`, and print; they import it only then."""

from __future__ import annotations

import atexit
import errno
import gc
import glob
import os
import sys

from mpo.errors import MpoError


def main() -> None:
    # Imports make a million lasting objects. Collecting among them, then and at exit, is slow.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    from mpo.cli.commands import app
    from mpo.cli.output import discard_output, fail

    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    try:
        try:
            app(args=spread_lists(sys.argv[1:]), prog_name="mpo")
        except SystemExit:  # how every command ends
            sys.stdout.flush()  # a failure to write must be met here, and not as Python exits
            raise
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        discard_output()
        sys.exit(1)
    except MpoError as error:
        fail(str(error), error.exit_status)
    except MemoryError:
        fail("there is not enough memory. Use fewer assets, periods or --jobs.", 1)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            fail(
                f"{place}the disk is full ({os.strerror(error.errno)}). Earlier results are whole: "
                "free some space, and run the command again to resume.",
                1,
            )
        fail(f"{place}{error.strerror or error}. Check the path and its permissions.", 2)


def _continues_list(flag: str, argument: str) -> bool:
    """Whether an argument after a flag's value is one more value, and not the command's own.

    The functions of `os.path` are used since they raise for no name, however odd.
    """
    if flag == "--prices":
        if os.path.exists(argument):  # noqa: PTH110
            return os.path.isfile(argument)  # noqa: PTH113
        return glob.has_magic(argument)  # Windows shells leave a pattern unexpanded
    is_path = (
        os.path.exists(argument)  # noqa: PTH110
        or os.sep in argument
        or "/" in argument
        or argument.endswith((".yaml", ".yml"))
    )
    return not is_path


def spread_lists(arguments: list[str]) -> list[str]:
    """Let `--policy adp mpc` stand for `--policy adp --policy mpc`, and likewise `--prices`."""
    spread: list[str] = []
    flag = None
    for argument in arguments:
        if argument.startswith("-"):
            flag = argument if argument in ("--policy", "-p", "--prices") else None
        elif flag and spread[-1] != flag and _continues_list(flag, argument):
            spread.append(flag)
        spread.append(argument)
    return spread
