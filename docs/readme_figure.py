"""Draw the README's picture: python docs/readme_figure.py"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import statsmodels.formula.api as smf

import wavestat as ws

data = ws.signals.simulate("blip", 600, snr=3, seed=2)
data["y"] += 0.45 * np.exp(-(((data.t - 0.55) / 0.006) ** 2))
figure, ax = plt.subplots(figsize=(8, 2.3), layout="constrained")
ws.WaveletRegression("y ~ s(t)", data).fit().plot(ax)
ax.lines[-1].set_label("wavestat, with its 95% band")
spline = smf.ols("y ~ bs(t, df=20)", data).fit()
ax.plot(data.t, spline.fittedvalues, "--", color="#D55E00", linewidth=1, label="regression spline")
ax.legend(frameon=False, loc="upper left", fontsize="small")
ax.spines[["top", "right"]].set_visible(False)
figure.savefig(Path(__file__).parent / "_static" / "readme.png", dpi=110)
