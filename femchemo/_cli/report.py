"""femchemo report"""

from pathlib import Path


def report(folder: Path, /, *compare: Path, out: Path | None = None) -> None:
    """Write one self-contained HTML file on a run, several runs or a study.

    Parameters
    ----------
    folder
        The folder of a run, a refinement, a sweep, a stability study or a fit.
    compare
        More run folders, to compare with the first.
    out
        The file to write. By default report.html in the folder, or comparison.html for several.
    """
    import femchemo as fc

    print(fc.report([folder, *compare], out))
