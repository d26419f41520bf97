"""Point files, KITTI files and the road plane."""
