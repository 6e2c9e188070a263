"""The `spmds` command. Each subcommand is the `command` of a module here, imported when it is called."""

import atexit
import gc
import sys
from contextlib import nullcontext
from importlib import import_module

import click

from firmware_sim.errors import FirmwareError
from spmds_py.errors import InputError

from .terminal import INTERRUPTED, INTERRUPTION, announcing_compilation, interruptible

BAD_INPUT = 2
LIMIT_NOT_MET = 3
COMMANDS = (
    "demo",
    "run",
    "simulate",
    "profile",
    "compare",
    "sweep",
    "ocpp",
    "paper",
    "traffic",
    "build",
    "init",
)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f".{cmd_name}", __name__).command if cmd_name in COMMANDS else None

    def invoke(self, ctx: click.Context) -> None:
        # Importing numba makes many objects and no garbage. Searching them is a quarter of a short run.
        gc.set_threshold(500_000)
        atexit.register(gc.freeze)
        for_a_program = {"--json", "--csv"} & set(ctx.args) and not sys.stderr.isatty()
        try:
            with interruptible(), nullcontext() if for_a_program else announcing_compilation():
                super().invoke(ctx)
        except (InputError, FirmwareError) as error:
            _fail(str(error), BAD_INPUT)
        except BrokenPipeError:
            raise  # click ends quietly on these
        except OSError as error:
            _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), BAD_INPUT)
        except MemoryError:
            _fail("this computer has too little memory for the scenario", BAD_INPUT)
        except KeyboardInterrupt:
            _fail(INTERRUPTION, INTERRUPTED)


def _fail(message: str, status: int) -> None:
    click.echo(f"spmds: {message}", err=True)
    sys.exit(status)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="spmds", prog_name="spmds")
def main() -> None:
    """Decentralised EV charging control, small enough for the charger's own microcontroller.

    Exit status: 0, every limit is met; 2, bad input; 3, a schedule was made but a limit is not met.
    """
