"""`stiefeldl deblur`."""

from pathlib import Path
from typing import Any

import click

from stiefeldl.cli.startup import quick_imports
from stiefeldl.cli.terminal import PATH, jobs_option, json_option


@click.command(epilog="Example: stiefeldl deblur shaken.png sharp.png --motion 15 --angle 30")
@click.argument("source", metavar="IN", type=PATH)
@click.argument("target", metavar="OUT", type=PATH)
@click.option("--kernel", type=PATH, metavar="FILE", help="The blur, as an image or a matrix.")
@click.option("--key", help="The array to read from a .npz or .mat kernel file.")
@click.option("--gaussian", type=float, metavar="PIXELS", help="A Gaussian blur's deviation.")
@click.option("--motion", type=float, metavar="PIXELS", help="A straight motion's length.")
@click.option("--angle", type=float, help="Of the motion, in degrees anticlockwise.  [default: 0]")
@click.option("--sigma", type=float, help="Noise level, on IN's scale.  [default: estimated]")
@click.option("-p", "--exponent", "p", default=0.7, help="The penalty's exponent, in [0, 1].")
@click.option("--strength", default=1.0, help="Above 1 is smoother, and below 1 sharper.")
@click.option(
    "--border",
    type=click.Choice(["unknown", "wrap"]),
    default="unknown",
    help="What the blur drew on beyond the border.",
)
@click.option("--refine/--no-refine", default=True, help="Bring back texture in a last pass.")
@jobs_option
@json_option
def deblur(source: Path, target: Path, **options: Any) -> None:
    """Undo a known blur in the image IN, and write OUT.

    Name the blur with one of --kernel, --gaussian and --motion. OUT keeps the bit depth, alpha
    channel, colour profile and resolution of IN.
    """
    with quick_imports():
        from stiefeldl.cli.jobs.deblur import run

    run(source, target, **options)
