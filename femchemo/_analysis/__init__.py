"""Measurements on fields and curves."""
