"""Domains that are no maps: shapes, the insides of surfaces and bodies, and extrusions."""
