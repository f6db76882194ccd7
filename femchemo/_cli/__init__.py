"""The command line: it parses, calls the public interface, and prints."""

from femchemo._cli.app import main

__all__ = ["main"]
