"""A week of ozone over the US Midwest, as a field in space and time."""

import numpy as np
import pandas as pd

import bayesgam as bg

data = bg.datasets.load("ozone")
data["date"] = pd.to_datetime(data["date"])
# Kilometres from 87.5° W, 41° N, by the sinusoidal projection.
data["east"] = 111.2 * (data["longitude"] + 87.5) * np.cos(np.radians(data["latitude"]))
data["north"] = 111.2 * (data["latitude"] - 41)

field = 'te(east, north, date, bs=c("spde", "ar1"), d=c(2, 1), k=c(200, NA))'
formula = f"ozone ~ {field} + (1 | station)"
mode = bg.GAM(formula, data).fit()
print(mode.variance_components())
mode.plot("te(east,north,date)", intercept=True, too_far=0.2).savefig("ozone.png")

# How well is a place without a station predicted? Leave out every fifth one.
left_out = data["station"].isin(data["station"].unique()[1::5])
rest, unseen = data[~left_out], data[left_out]
refitted = bg.GAM(formula, rest).fit()
predicted = refitted.predict(unseen, new_groups="sample", interval="prediction")
daily_mean = unseen["date"].map(rest.groupby("date")["ozone"].mean())
for name, guess in {"field": predicted["mean"], "day's mean": daily_mean}.items():
    print(f"Error of the {name}: {np.sqrt(np.mean((unseen['ozone'] - guess) ** 2)):.1f} ppb")
print("Covered:", unseen["ozone"].between(predicted["lower"], predicted["upper"]).mean())
