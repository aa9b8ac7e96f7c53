# lme4's p-value for each data set on standard input. benchmarks/calibration.py calls it.
suppressMessages(library(lme4))
family <- commandArgs(trailingOnly = TRUE)[1]
fit <- function(formula, data) {
  if (family == "gaussian") lmer(formula, data, REML = FALSE) else glmer(formula, data, family)
}
rows <- read.csv(file("stdin"))
for (data in split(rows, rows$set)) {
  table <- anova(fit(y ~ (1 | subject), data), fit(y ~ treated + (1 | subject), data))
  cat(table[2, "Pr(>Chisq)"], "\n")
}
