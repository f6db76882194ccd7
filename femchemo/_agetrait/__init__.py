"""The age- and trait-structured population."""
