"""Steppers over explicit state, projections, step control and health checks."""
