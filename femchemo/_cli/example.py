"""femchemo example"""

from pathlib import Path


def example(name: str | None = None, /, *, out: Path | None = None) -> None:
    """List the bundled examples, or copy one with its data.

    Parameters
    ----------
    name
        The example to copy.
    out
        The folder to copy it to; by default one of its name.
    """
    from femchemo._scenario.examples import copy_example, example_files, example_title

    if name is None:
        files = example_files()
        width = max(map(len, files)) + 2
        for known, path in files.items():
            kind = " (script)" if path.suffix == ".py" else ""
            print(f"{known:<{width}}{example_title(path)}{kind}")
        return
    copied = copy_example(name, out)
    command = "python" if copied.suffix == ".py" else "femchemo run"
    print(f"Copied {copied}. Edit it, then: {command} {copied}")
