"""Finding the scans of `stiefeldl road` and `ground`, and the files that belong to each."""

import os
from collections.abc import Sequence
from pathlib import Path

from stiefeldl.lidar.kitti import RAW_CALIBRATION
from stiefeldl.lidar.point_files import POINT_SUFFIXES

# Where KITTI's object and odometry sets, and its raw drives, keep their scans.
_SCAN_FOLDERS = ("velodyne", "velodyne_points/data", ".")
_IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg")


def list_scans(source: Path) -> list[Path]:
    """Return the scans in a folder, in order of name, or else the one scan that `source` is."""
    if not source.is_dir():
        return [source]
    folder = next(source / name for name in _SCAN_FOLDERS if (source / name).is_dir())
    scans = sorted(
        path
        for path in folder.iterdir()
        if path.suffix.lower() in POINT_SUFFIXES
        and not path.name.startswith(".")
        and not path.is_dir()
    )
    if not scans:
        raise ValueError(f"{folder} holds no scans ({', '.join(POINT_SUFFIXES)}).")
    # Text files among other scans are notes, time stamps or calibrations.
    return [path for path in scans if path.suffix.lower() != ".txt"] or scans


def output_names(scans: Sequence[Path]) -> list[Path]:
    """Name each scan's outputs by its stem or, where stems clash, by as much more as it takes."""
    paths = [Path(os.path.abspath(scan)) for scan in scans]
    if len({path.stem for path in paths}) == len(paths):
        return [Path(path.stem) for path in paths]
    root = os.path.commonpath([path.parent for path in paths])
    names = [path.relative_to(root) for path in paths]
    stems = [name.with_suffix("") for name in names]
    return stems if len(set(stems)) == len(stems) else names


def find_calibration(scan: Path, given: Path | None) -> Path:
    """Return the given file, or the scan's calibration in the given folder or in KITTI's layout."""
    if given is None:
        above = _folders_above(scan)
        places = [above[0] / "calib" / f"{scan.stem}.txt", above[0] / "calib.txt"]
        places += [above[1] / "calib" / f"{scan.absolute().parent.name}.txt"]
        places += [folder / RAW_CALIBRATION[0] for folder in above]
    else:
        places = [given / name for name in (f"{scan.stem}.txt", "calib.txt", RAW_CALIBRATION[0])]
    return _first_found(scan, given, places, "calibration", "--calib")


def find_image(scan: Path, given: Path | None) -> Path:
    """Return the given file, or the scan's image in the given folder or in KITTI's layout."""
    above = _folders_above(scan)
    kitti = [above[0] / "image_2", above[1] / "image_02" / "data"]
    kitti += [above[1] / "image_02" / scan.absolute().parent.name]
    folders = kitti if given is None else [given]
    places = [folder / (scan.stem + suffix) for folder in folders for suffix in _IMAGE_SUFFIXES]
    return _first_found(scan, given, places, "camera image", "--images")


def find_labels(scan: Path, given: Path) -> Path:
    """Return the given file, or the scan's labels in the given folder."""
    places = [folder / f"{scan.stem}.label" for folder in (given, given / "labels")]
    return _first_found(scan, given, places, "labels", "--labels")


def _folders_above(scan: Path) -> list[Path]:
    """Return the three folders above the scan's own: a raw drive's calibration is that far up."""
    first = Path(os.path.abspath(scan)).parent.parent
    return [first, first.parent, first.parent.parent]


def _first_found(scan: Path, given: Path | None, places: list[Path], kind: str, flag: str) -> Path:
    if given is not None and not given.is_dir():
        return given
    for place in places:
        if place.is_file():
            return place
    raise ValueError(f"{scan}: found no {kind}, such as {places[0]}; give {flag}.")
