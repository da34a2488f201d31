"""The list of commands."""

from typing import Annotated

import typer

from seasonal import __version__

from . import calibrate, chap, decide, explore, predict
from .flags import expand

app = typer.Typer(
    help="Periodic R0, calibration and forecasts for seasonal epidemic models.",
    epilog="Exit status: 0 done, 2 bad input, 3 no trustworthy numerical result.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"seasonal {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Handle the options that come before a command."""


for _command in (
    explore.inspect,
    calibrate.fit,
    predict.forecast,
    predict.backtest,
    calibrate.compare,
    explore.r0,
    explore.outbreak,
    explore.simulate,
    decide.map_,
    decide.plan,
    decide.project,
    chap.chap,
):
    app.command(_command.__name__.rstrip("_"))(expand(_command))
