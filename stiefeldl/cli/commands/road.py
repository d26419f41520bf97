"""`stiefeldl road`."""

from pathlib import Path
from typing import Any

import click

from stiefeldl.cli.terminal import PATH, json_option, seed_option


def _direction(context: click.Context, parameter: click.Parameter, text: str) -> list[float]:
    axes = {"x": [1.0, 0.0, 0.0], "y": [0.0, 1.0, 0.0], "z": [0.0, 0.0, 1.0]}
    if (axis := axes.get(text.lower().lstrip("+-"))) is not None:
        return [-value for value in axis] if text.startswith("-") else axis
    try:
        return [float(value) for value in text.split(",")]
    except ValueError:
        raise click.BadParameter(f"{text!r} is neither an axis, such as -y, nor X,Y,Z.") from None


@click.command(epilog="Example: stiefeldl road kitti/object/velodyne --planes --overlay --out out")
@click.argument("sources", metavar="[SCAN_OR_FOLDER]...", nargs=-1, type=PATH)
@click.option(
    "--method", default="auto", help="auto, pennmf, msp, psgm, irls, dpcp-d, rpca or ransac."
)
@click.option("--threshold", default=0.15, help="Inlier distance, in the scan's unit.")
@click.option("--up", default="z", callback=_direction, help="The sky: an axis (-y) or X,Y,Z.")
@click.option("--max-tilt", default=30.0, help="Steepest road, in degrees from --up.")
@click.option("--in-view", is_flag=True, help="Fit only to the points that the camera sees.")
@click.option("--out", type=PATH, default="out", help="Folder for the files asked for below.")
@click.option(
    "--clouds",
    type=click.Choice(["pcd", "ply", "bin", "npy", "csv", "xyz", "las", "laz"], False),
    help="Write road/ and rest/ in this format.",
)
@click.option("--picture", is_flag=True, help="Write birds_eye/, the view from above.")
@click.option("--overlay", is_flag=True, help="Write overlay/, the points on the camera's image.")
@click.option("--planes", is_flag=True, help="Write planes/, in the camera frame.")
@click.option("--calib", type=PATH, help="Calibration file or folder.  [default: as in KITTI]")
@click.option("--images", type=PATH, help="Camera image or folder.  [default: as in KITTI]")
@click.option("--labels", type=PATH, help="SemanticKITTI label file or folder, to score against.")
@click.option(
    "--bin-columns",
    type=click.IntRange(min=3),
    help="Values a point in a .bin.  [default: 4, or 5 for nuScenes]",
)
@seed_option
@json_option
def road(sources: tuple[Path, ...], **options: Any) -> None:
    """Fit the road plane of each LiDAR scan.

    A scan is a .bin (KITTI, nuScenes), PCD, PLY, LAS, LAZ, .npy, XYZ, PTS or CSV file. A folder
    stands for the scans in it, or in its velodyne folder. Without either, a simulated street is
    used. Prints one line a scan. A bad scan does not stop the others, but makes the exit status 2.
    """
    from stiefeldl.cli.jobs.road import run

    run(sources, **options)
