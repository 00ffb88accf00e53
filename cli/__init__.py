"""The `volcodec` command."""

import typer

from . import compress, decompress, hdf5_plugin, info, train, verify
from .console import reporting_errors

app = typer.Typer(
    help="Compress 3D scientific arrays.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _command in (
    compress.compress,
    decompress.decompress,
    train.train,
    info.info,
    verify.verify,
    hdf5_plugin.hdf5_plugin,
):
    app.command()(_command)


def main() -> None:
    with reporting_errors():
        app()
