"""The addresses that pickles of earlier releases name, and what stands at each today."""

from __future__ import annotations

import importlib
import sys
import types
from typing import Any

from wavestat.core.additive.problem import AdditiveFit
from wavestat.core.lazy import Lazy
from wavestat.formula.model_frame import ModelFrame
from wavestat.io.format1_frame import upgrade_frame
from wavestat.io.format2 import gathered
from wavestat.io.format2_errors import SummedErrors
from wavestat.io.frames import frame_from

# Old module -> (its successor, the names that changed).
_MOVED: dict[str, tuple[str, dict[str, str]]] = {
    "filters": ("denoising", {}),
    "transform": ("decomposition", {}),
    "core.textbook.custom_rules": ("core.shrinkage.custom_rules", {}),
    "core.inference.multiscale_test": ("core.significance.multiscale", {}),
    "core.terms.joint_errors": (
        "io.old_pickles",
        dict.fromkeys(["JointErrors", "ErrorTable"], "_Fields"),
    ),
    "formula.design": ("io.old_pickles", {"Design": "_Format1Frame", "Code": "_Fields"}),
}


class _Fields:
    """Takes the attributes of a class that is gone, until their owner has read them."""


def _set_fit(fit: AdditiveFit, state: dict[str, Any]) -> None:
    """A pickled prediction or smooth holds its fit's record as it stood."""
    if "joint_errors" in state:
        state |= {"covariance": None, "older_errors": SummedErrors(**gathered(state, Lazy.of))}
    vars(fit).update(state)


class _Format1Frame(ModelFrame):
    """Inside a pickled model that had not been fitted."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        code, rows = state["code"], state["rows"]
        stored = {
            "formula": code.formula,
            "extras": code.extras,
            "variables": {},  # only formulas of bare columns could be pickled
            "index": rows.index,
            "columns": [[*use, values] for use, values in rows.columns.items()],
            "curve_terms": state["curves"],
            "curves": rows.curves,
            "dropped": state["dropped"],
            "linear_names": state["linear"].names,
        }
        self.__dict__ = vars(frame_from(**upgrade_frame(stored)))
        self.__class__ = ModelFrame  # type: ignore[assignment]


class _Moved(types.ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        successor, renamed = _MOVED[self.__name__.removeprefix("wavestat.")]
        return getattr(importlib.import_module(f"wavestat.{successor}"), renamed.get(name, name))


def keep_old_addresses() -> None:
    AdditiveFit.__setstate__ = _set_fit  # type: ignore[attr-defined]
    vars(sys.modules["wavestat.core.terms.curves"])["Imitation"] = _Fields
    for old in _MOVED:
        sys.modules[f"wavestat.{old}"] = _Moved(f"wavestat.{old}")
