"""The road plane of a scan."""

from stiefeldl.lidar.road.fit import (
    ROAD_METHODS,
    check_settings,
    fit_road_plane,
    fit_to_sample,
    sample_scan,
)

__all__ = ["ROAD_METHODS", "check_settings", "fit_road_plane", "fit_to_sample", "sample_scan"]
