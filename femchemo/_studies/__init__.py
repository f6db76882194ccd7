"""Refinement, stability and sweeps."""
