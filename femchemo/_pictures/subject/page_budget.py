"""How much of a run fits into a page that can be mailed."""

from typing import NamedTuple

_VALUES = 3_200_000  # about two bytes each in the page
_GEOMETRY_COST = 8  # a node with its cells, in values
_MOST_NODES, _FEWEST_NODES = 60_000, 1000
_MOST_FRAMES, _FEWEST_FRAMES = 200, 12
# A solid's values take a byte each if they are smooth. So its page is measured, and made again
# with a smaller budget if it has more than SOLID_BYTES.
SOLID_BYTES = 8_000_000
_SOLID_GEOMETRY_COST, _MOST_SOLID_NODES = 50, 300_000


class Budget(NamedTuple):
    nodes: int
    frames: int

    def reduced(self, factor: float, nodes: int) -> "Budget":
        """With this part of the values, for a mesh of so many nodes."""
        frames = max(int(factor * self.frames), min(self.frames, _FEWEST_FRAMES))
        if frames <= factor * self.frames:
            return Budget(self.nodes, frames)
        most = int(min(nodes, self.nodes) * factor * self.frames / frames)
        return Budget(max(most, _FEWEST_NODES), frames)


def page_budget(
    nodes: int,
    dimension: int,
    fields: int,
    share: float = 1,
    own_meshes: bool = False,
    frames: int = _MOST_FRAMES,
) -> Budget:
    """Frames are given up first, down to a dozen, and then nodes."""
    if dimension == 3:
        values = share * SOLID_BYTES / (fields + _SOLID_GEOMETRY_COST * own_meshes)
        most = min(values / min(frames, _FEWEST_FRAMES), _MOST_SOLID_NODES)
    else:
        values = share * _VALUES / (fields + _GEOMETRY_COST * own_meshes)
        most = min(values / _FEWEST_FRAMES, _MOST_NODES)
    most = int(max(most, _FEWEST_NODES))
    kept = max(values // min(nodes, most), _FEWEST_FRAMES)
    return Budget(most, int(min(kept, frames, _MOST_FRAMES)))
