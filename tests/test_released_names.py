"""A call that a release accepted is accepted today."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest

import wavestat as ws

STORED = Path(__file__).with_name("stored")
TODAY = runpy.run_path(STORED / "list_names.py")["public_names"]()
# No program could call these: their arguments were private, or objects that only the core makes.
INTERNAL = {
    "wavestat.Noise.from_neighbours",
    "wavestat.Noise.reread",
    "wavestat.Noise.tame",
    "wavestat.SmoothResults.__init__",
    "wavestat.rules.Rule.__init__",
}


def accepts(today, released):
    def positional(arguments):
        return [name.rstrip("=") for name in arguments if name[0] != "*"]

    old, new = ({name.strip("*="): name for name in own} for own in (released, today))
    is_in_order = positional(today)[: len(positional(released))] == positional(released)
    # A ** may go, since some only served to refuse unknown options by name.
    is_kept = all(name in new or "**" in today for name in old if name)
    needed = [key for key, name in new.items() if not name.endswith(("=", "**", "..."))]
    return is_in_order and is_kept and all(not old.get(key, "=").endswith("=") for key in needed)


@pytest.mark.parametrize("path", sorted(STORED.glob("names/*.json")), ids=lambda path: path.stem)
def test_every_released_name_takes_its_arguments(path):
    released = {k: own for k, own in json.loads(path.read_text()).items() if k not in INTERNAL}
    assert len(released) > 100
    assert released.keys() - TODAY.keys() == set()
    changed = {
        name: (own, TODAY[name])
        for name, own in released.items()
        if own is not None and not accepts(TODAY[name], own)
    }
    assert changed == {}


def test_the_check_sees_a_lost_moved_or_newly_required_argument():
    assert accepts(["a", "b=", "c=", "*d="], ["a", "b="])
    for today in (["a"], ["b=", "a"], ["a", "b"], ["a", "b=", "*c"]):
        assert not accepts(today, ["a", "b="])


def test_a_noise_tells_its_shape(rng):
    t = np.arange(2000)
    normal, heavy = (
        ws.gam("y ~ s(t)", {"t": t, "y": y}).noise
        for y in (rng.normal(size=2000), rng.standard_t(3, 2000))
    )
    assert (normal.has_shape, normal.quantiles(np.array([0.5]))) == (False, None)
    assert heavy.has_shape
    assert heavy.quantiles(np.array([0.05, 0.95])) == pytest.approx([-2.35, 2.35], abs=0.3)
