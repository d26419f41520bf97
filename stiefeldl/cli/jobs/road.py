"""The work of `stiefeldl road`."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import numpy as np

from stiefeldl.cli.jobs.road_inputs import (
    find_calibration,
    find_image,
    find_labels,
    list_scans,
    output_names,
)
from stiefeldl.cli.terminal import (
    BAD_INPUT,
    EXPECTED_ERRORS,
    complain,
    describe,
    prepare_outputs,
    progress,
    to_json,
)
from stiefeldl.files.paths import FileFormatError
from stiefeldl.lidar.kitti import ROAD_CLASSES, read_calibration, read_labels, write_plane
from stiefeldl.lidar.plane import RoadPlane
from stiefeldl.lidar.point_files import read_points, write_points
from stiefeldl.lidar.points import find_returns
from stiefeldl.lidar.road import check_settings, fit_road_plane
from stiefeldl.lidar.scoring import score_road_plane
from stiefeldl.lidar.simulation import simulate_street
from stiefeldl.validation import Array

_SIMULATED = "simulated street"


@dataclass(frozen=True)
class _Job:
    """The command's options, and what they do to one scan."""

    method: str
    threshold: float
    up: list[float]
    max_tilt: float
    in_view: bool
    seed: int
    out: Path
    clouds: str | None
    picture: bool
    overlay: bool
    planes: bool
    calib: Path | None
    images: Path | None
    labels: Path | None
    bin_columns: int | None

    def outputs(self, name: Path) -> dict[str, Path]:
        """Return the files to write for one scan, by their folder."""
        suffixes = {
            "road": self.clouds,
            "rest": self.clouds,
            "birds_eye": self.picture and "png",
            "overlay": self.overlay and "png",
            "planes": self.planes and "txt",
        }
        return {kind: self.out / kind / f"{name}.{end}" for kind, end in suffixes.items() if end}

    def simulate(self) -> dict[str, Any]:
        """Fit, score and write a simulated street."""
        if self.overlay or self.planes or self.in_view or self.labels:
            raise ValueError("--overlay, --planes, --in-view and --labels need a scan; give one.")
        files = self.outputs(Path("simulated"))
        prepare_outputs(files.values(), [])
        street = simulate_street(random_state=self.seed)
        plane, record = self._fit(street.points, None, street.is_road)
        self._write(_SIMULATED, street.points, plane, files)
        return {"scan": _SIMULATED, "simulated": True, **record, "files": list(files.values())}

    def process(self, scan: Path, files: dict[str, Path]) -> dict[str, Any]:
        """Read a scan and what belongs to it, and then fit, score and write."""
        points = read_points(scan, keep_invalid=True, bin_columns=self.bin_columns)
        is_road = where = None
        if self.in_view:
            where = read_calibration(find_calibration(scan, self.calib)).in_view(points)
        if self.labels is not None:
            classes = read_labels(find_labels(scan, self.labels), len(points))
            is_road = np.isin(classes, ROAD_CLASSES)
        try:
            plane, record = self._fit(points, where, is_road)
        except ValueError as error:
            raise FileFormatError(scan, str(error)) from None
        if self.overlay or self.planes:
            self._write_for_camera(scan, points, plane, files)
        self._write(scan.name, points, plane, files)
        return {"scan": scan, **record, "files": list(files.values())}

    def _fit(
        self, points: Array, where: Array | None, is_road: Array | None
    ) -> tuple[RoadPlane, dict[str, Any]]:
        started = time.perf_counter()
        plane = fit_road_plane(
            points,
            method=self.method,
            threshold=self.threshold,
            up=self.up,
            max_tilt=self.max_tilt,
            where=where,
            random_state=self.seed,
        )
        record = {
            "seconds": time.perf_counter() - started,
            "n_points": len(points),
            "normal": plane.normal,
            "offset": plane.offset,
            "n_inliers": int(np.count_nonzero(plane.inliers)),
            "inlier_share": plane.inlier_share,
            "rms_distance": plane.rms_distance,
            "tilt": plane.tilt,
            "sensor_height": plane.sensor_height,
        }
        if is_road is not None:
            record |= score_road_plane(plane, points, is_road)._asdict()
        return plane, record

    def _write(self, title: str, points: Array, plane: RoadPlane, files: dict[str, Path]) -> None:
        if self.clouds:
            returns = find_returns(points)
            for kind, chosen in (("road", plane.inliers), ("rest", ~plane.inliers)):
                if (chosen := chosen & returns).any():
                    write_points(files[kind], points[chosen])
                else:  # several formats cannot hold an empty cloud
                    complain(f"{title}: no points for {files.pop(kind)}, so not written.", "note")
        if self.picture:
            from stiefeldl.plots import save_figure
            from stiefeldl.plots.road import plot_birds_eye

            save_figure(plot_birds_eye(points, plane, title), files["birds_eye"])

    def _write_for_camera(
        self, scan: Path, points: Array, plane: RoadPlane, files: dict[str, Path]
    ) -> None:
        source = find_calibration(scan, self.calib)
        calibration = read_calibration(source)
        if self.planes:
            prepare_outputs([files["planes"]], [source])
            write_plane(files["planes"], plane, calibration)
        if self.overlay:
            from stiefeldl.imaging.files import read_image
            from stiefeldl.plots import save_figure
            from stiefeldl.plots.road import plot_overlay

            image = find_image(scan, self.images)
            prepare_outputs([files["overlay"]], [image])
            figure = plot_overlay(read_image(image), points, plane, calibration)
            save_figure(figure, files["overlay"])


def run(sources: Sequence[Path], *, as_json: bool, **options: Any) -> None:
    """Print a record for each scan, and exit with status 2 if any failed."""
    job = _Job(**options)
    check_settings(job.method, job.threshold, job.up, job.max_tilt)
    show = to_json if as_json else _line
    if not sources:
        print(show(job.simulate()), flush=True)
        complain("no scan was given, so this street is simulated.", "note")
        return
    failed: list[Path] = []

    def fail(path: Path, error: Exception) -> None:
        message = describe(error)
        complain(message if str(path) in message else f"{path}: {message}")
        if as_json:
            print(to_json({"scan": path, "error": message}), flush=True)
        failed.append(path)

    scans: list[Path] = []
    for source in sources:
        try:
            scans += list_scans(source)
        except EXPECTED_ERRORS as error:
            fail(source, error)
    scans = list(dict.fromkeys(scans))
    n_inputs = len(scans) + len(failed)
    outputs = _prepare(job, scans)
    with progress("Fitting", len(scans)) as advance:
        for scan, files in zip(scans, outputs, strict=True):
            try:
                record = job.process(scan, files)
            except EXPECTED_ERRORS as error:
                fail(scan, error)
            else:
                print(show(record), flush=True)
            advance(scan.name)
    if failed:
        if n_inputs > 1:
            complain(f"{len(failed)} of {n_inputs} failed: {', '.join(map(str, failed))}")
        raise click.exceptions.Exit(BAD_INPUT)


def _prepare(job: _Job, scans: list[Path]) -> list[dict[str, Path]]:
    """Refuse options that cannot suit these scans, and return each scan's output files."""
    for flag, path in (("--calib", job.calib), ("--images", job.images), ("--labels", job.labels)):
        if path is not None and not path.exists():
            raise ValueError(f"{flag} {path}: no such file or folder.")
        if path is not None and path.is_file() and len(scans) > 1 and flag != "--calib":
            raise ValueError(
                f"{flag} is one file, but there are {len(scans)} scans; give a folder."
            )
    outputs = [job.outputs(name) for name in output_names(scans)]
    prepare_outputs([path for files in outputs for path in files.values()], scans)
    return outputs


def _line(record: dict[str, Any]) -> str:
    normal = " ".join(f"{value:+.4f}" for value in record["normal"])
    parts = [
        f"{record['scan']}: normal {normal}",
        f"height {record['sensor_height']:.3f}",
        f"tilt {record['tilt']:.2f}°",
        f"{record['inlier_share']:.1%} inliers",
        f"RMS {record['rms_distance']:.3f}",
    ]
    if "angle" in record:
        parts.append(
            f"angle {record['angle']:.2f}°, AUC {record['auc']:.3f}, F1 {record['f1']:.3f}"
        )
    if record["files"]:
        parts.append(f"wrote {' '.join(map(str, record['files']))}")
    return ", ".join(parts)
