# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # From a data frame to a paper
#
# How much heavier are male penguins than females of the same size, and do the species differ? The
# data are 344 birds of the Palmer Archipelago, collected by Kristen Gorman and the Palmer Station
# Long Term Ecological Research programme, and prepared by Horst, Hill and Gorman (2020).

# %%
import matplotlib.pyplot as plt

import wavestat as ws

plt.rcParams.update({"figure.figsize": (8, 3.4), "figure.constrained_layout.use": True})
names = {"body_mass_g": "mass", "flipper_length_mm": "flipper"}
birds = ws.datasets.load("penguins").rename(columns=names).dropna()

# %% [markdown]
# ## The model
#
# Mass is positive and we expect effects to multiply, so we use a gamma model with a log link.
# Held-out deviance shows what the interaction adds; `cv_se` is the standard error of the gap to
# the best.

# %%
fit = ws.gam("mass ~ species * sex + s(flipper)", birds, family="gamma")
additive = ws.gam("mass ~ species + sex + s(flipper)", birds, family="gamma")
ws.compare(interaction=fit, additive=additive, cv=True)[["edf", "aic", "cv", "cv_se"]]

# %%
fit.plot_residuals()
plt.show()

# %% [markdown]
# Gentoos have far longer flippers than the others, so species and size are hard to tell apart.
# Comparisons between species at one size will lean on the shape of the curve.

# %%
fit.concurvity().round(2)

# %% [markdown]
# ## The table
#
# Under the log link, the exponentials of the coefficients are ratios of mean mass.

# %%
fit.tidy(exponentiate=True).round(3)

# %% [markdown]
# Readers would rather have grams. Within each species, we predict every bird as a female and as a
# male, with its own flippers, and average.

# %%
means, gaps = fit.means("sex", by="species"), fit.effects("sex", by="species")


def with_interval(table):
    return table.apply("{0.estimate:.0f} ({0.lower:.0f} to {0.upper:.0f})".format, axis=1)


table = with_interval(means).unstack()
table["difference"] = with_interval(gaps).droplevel("sex")
table

# %% [markdown]
# `pairs()` compares the species, here at a flipper of 205 mm, which all three reach. Its intervals
# and p-values allow for there being three comparisons.

# %%
fit.pairs("species", at={"flipper": 205}).round(3)

# %% [markdown]
# Any other quantity gets its interval from draws. By what percentage is the mean male heavier than
# the mean female, with their sizes as they are?

# %%
by_sex = fit.draws(2000, seed=1).groupby(birds.sex).mean()
excess = 100 * (by_sex.loc["male"] / by_sex.loc["female"] - 1)
excess.quantile([0.025, 0.5, 0.975]).round(1)

# %% [markdown]
# ## The figure
#
# On the left, every group is given the flippers of all the birds, so the species lie closer
# together than in the table.

# %%
figure, (left, right) = plt.subplots(1, 2)
fit.plot(left, term="species:sex")
fit.plot(right, term="s(flipper)", scale="response")
left.set(ylabel="adjusted mass (g)")
right.set(xlabel="flipper length (mm)", ylabel="mass (g)")
plt.show()

# %% [markdown]
# ## The Methods paragraph
#
# `methods()` describes the fit. Add a sentence for what you asked of it.

# %%
text, *references = fit.methods().split("\n\n")
text += (
    " Adjusted means were averages of predictions over the birds, with 95% intervals by the delta"
    " method. Comparisons between species were adjusted by Tukey's method."
)
print(text, *references, sep="\n\n")

# %% tags=["remove-cell"]
assert (gaps.lower.drop("Chinstrap") > 0).all()
assert fit.concurvity().worst["s(flipper)"] > 0.8
assert birds.groupby("species").flipper.agg(lambda own: own.min() <= 205 <= own.max()).all()
seen = birds.groupby("sex").mass.mean()
assert excess.quantile(0.025) < 100 * (seen["male"] / seen["female"] - 1) < excess.quantile(0.975)
