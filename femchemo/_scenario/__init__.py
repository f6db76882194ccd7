"""From TOML or Python arguments to a finished run."""
