"""The whole ground of a scan, as a surface grown from its road plane."""

from stiefeldl.lidar.ground.segment import Ground, segment_ground

__all__ = ["Ground", "segment_ground"]
