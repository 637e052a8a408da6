"""A regression's arrays under statsmodels' names, which its tools look for in ``fit.model``."""

from __future__ import annotations

import numpy as np

from wavestat.core.arrays import Floats
from wavestat.core.families import Family
from wavestat.formula.model_frame import ModelFrame


class ModelArrays:
    formula: str
    family: Family

    def _frame(self) -> ModelFrame:
        raise NotImplementedError

    @property
    def endog_names(self) -> str:
        """The name of the response."""
        return self._frame().code.response[0].label

    @property
    def exog_names(self) -> list[str]:
        """The names of the linear columns."""
        return ["Intercept", *self._frame().linear.names]

    @property
    def endog(self) -> Floats:
        """The response in the rows used; for successes and failures, the proportion."""
        columns = self._frame().response()
        return columns[0] / (sum(columns) if len(columns) > 1 else 1.0)

    @property
    def exog(self) -> Floats:
        """The linear columns, with the intercept's, in the rows used."""
        x = self._frame().fitted.x
        return np.column_stack([np.ones(x.shape[1]), x.T])


class StoredModel(ModelArrays):
    """What a fit knows of its model when that is not at hand, as after loading."""

    def __init__(self, frame: ModelFrame, family: Family) -> None:
        self._design, self.family, self.formula = frame, family, frame.code.formula

    def _frame(self) -> ModelFrame:
        return self._design
