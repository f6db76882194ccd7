"""Lumped P1 assembly, compiled kernels and linear solvers."""
