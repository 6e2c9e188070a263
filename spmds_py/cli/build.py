"""`spmds build`."""

from pathlib import Path

import click

from firmware_sim.abi import DEFAULT_PREFIX
from firmware_sim.targets import BOARDS, BY_SOURCE, HOST, SOURCE, TARGETS, find_target
from spmds_py.errors import InputError
from spmds_py.report.folder import publish

from .common import FOLDER, json_option, print_json

FMU = "fmu"


@click.command()
@click.option(
    "--target",
    required=True,
    type=click.Choice([*TARGETS, *BOARDS, *BY_SOURCE, SOURCE.name, HOST.name, FMU], case_sensitive=False),
    help="A chip or a board, C source for any compiler, this computer, or an FMI 2.0 co-simulation unit.",
)
@click.option("--out", required=True, type=FOLDER, metavar="DIR", help="Write the files here.")
@click.option(
    "--prefix",
    default=DEFAULT_PREFIX,
    show_default=True,
    help="What symbols, macros and file names start with, so that two builds link together.",
)
@click.option("--slots", type=int, metavar="K", help="An FMU's number of slots. Default: 52.")
@click.option("--max-rows", "rows", type=int, metavar="H", help="Rows an FMU has room for. Default: 32.")
@click.option(
    "--platforms",
    metavar="LIST",
    help="An FMU's binaries beside this computer's: all, or some of linux64,win64,darwin64,aarch64-linux.",
)
@json_option
def command(
    target: str, out: Path, prefix: str, as_json: bool, platforms: str | None, **sizes: int | None
) -> None:
    """Write the kernel and the agent as C source or as a library, or the kernel as an FMU."""
    from firmware_sim.export import fmu_files, library_files

    given = {name: size for name, size in sizes.items() if size is not None}
    if given and target != FMU:
        raise InputError("--slots and --max-rows are for --target fmu; a library takes its sizes at run time")
    if platforms is not None and target != FMU:
        raise InputError("--platforms is for --target fmu; --target c gives source for any platform")
    others = [] if platforms is None else [name.strip() for name in platforms.lower().split(",")]
    files = (
        fmu_files(prefix, **given, platforms=others)
        if target == FMU
        else library_files(find_target(target), prefix)
    )
    publish(out, files)
    paths = [str(out / name) for name in files]
    if as_json:
        print_json({"target": target, "files": paths})
    else:
        click.echo("\n".join(map(click.format_filename, paths)))
