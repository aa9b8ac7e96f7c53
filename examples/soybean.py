"""Soybean growth: a gamma response, a smooth per variety, and correlated plot effects."""

import bayesgam as bg

data = bg.datasets.load("soybean")
data["weeks"] = (data["Time"] - 50) / 7  # so that a plot's intercept is its size in mid-season
formula = "weight ~ Variety + s(Time, by=Variety) + (1 + weeks | Plot)"
posterior = bg.GAM(formula, data, family="gamma").sample(seed=1)
print(posterior.summary())
posterior.plot().savefig("soybean.png")

# When is variety P heavier than F? On the log scale, a difference is a ratio.
gap = posterior.difference("P", "F", means=True, simultaneous=True)
bg.plot(gap).savefig("soybean-difference.png")
