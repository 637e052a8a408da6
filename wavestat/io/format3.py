"""From format 3 to format 4. A released upgrade is frozen."""

from __future__ import annotations

from typing import Any

from wavestat.io.format3_scales import upgrade_scales
from wavestat.io.values import Stored

# The keys that each record gained, with the values that say what an older fit did.
_ADDED: dict[str, dict[str, Any]] = {
    "margin": {"warp": None},
    "tails": {"wild": None},
    "mave": {"family": Stored("family", {"name": "gaussian", "link_name": "identity"})},
    "points": {"spacing": None, "reach": 6},
}


def upgrade(contents: Any) -> Any:
    if isinstance(contents, Stored) and contents.tag == "scales":
        return Stored("scales", upgrade_scales(dict(contents.parts)))
    if isinstance(contents, Stored):
        return Stored(contents.tag, _ADDED.get(contents.tag, {}) | upgrade(dict(contents.parts)))
    if type(contents) is dict:
        return {key: upgrade(item) for key, item in contents.items()}
    return type(contents)(map(upgrade, contents)) if type(contents) in (list, tuple) else contents
