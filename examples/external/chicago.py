"""Daily deaths in Chicago, 1987-2000, against the temperature of the last two weeks.

python examples/external/chicago.py chicago.csv

The data are not shipped. They are Peng and Welty's (2004) NMMAPS series, in R's package gamair:

    data(chicago, package = "gamair"); write.csv(chicago, "chicago.csv", row.names = FALSE)
"""

import sys

import matplotlib.pyplot as plt

import bayesgam as bg

data = bg.lagged(sys.argv[1], "tmpd", 14, time="time")
formula = 'death ~ s(time, bs="cr", k=100) + te(tmpd_lagged, lag, k=c(8, 6))'
fit = bg.GAM(formula, data, "negative_binomial").fit()  # without the first 14 days, as it says

against_mild = {"reference": 65, "ratio": True}
print(fit.lag_effect("tmpd_lagged", [10, 85], cumulative=True, **against_mild))
print(fit.contrast("tmpd_lagged", [65, 10]))  # in deaths a day

figure, axes = plt.subplots(1, 3, figsize=(13, 3.8), layout="constrained")
bg.plot(fit.lag_effect("tmpd_lagged", **against_mild), axes[0])
bg.plot(fit.lag_effect("tmpd_lagged", [10, 85], **against_mild), axes[1])
bg.plot(fit.lag_effect("tmpd_lagged", cumulative=True, **against_mild), axes[2])
figure.savefig("chicago.png", dpi=90)
