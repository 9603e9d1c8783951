"""Bags, KITTI and folders as one stream of measurements; trajectory files."""
