"""What `make demo` runs: one fit, its summary and its plot."""

import wavestat as ws

bikes = ws.datasets.load("bikes")
fit = ws.PartialLinearWavelet("np.log(bikers) ~ temp + hum + s(date)", bikes).fit()
print(fit.summary())
fit.plot().savefig("demo.png", dpi=150)
print("\nThe plot is in demo.png.")
