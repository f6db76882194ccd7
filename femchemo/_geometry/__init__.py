"""Meshes: boxes, files, outlines, layers and quality."""
