# Writes averages.json: simulated data, and what emmeans and dlnm make of mgcv's fits of them.
# Run from the project's root: Rscript tests/reference/averages.R
suppressMessages({
  library(mgcv); library(emmeans); library(dlnm); library(jsonlite)
})
set.seed(1)
n <- 600
d <- data.frame(
  x = round(exp(runif(n, -2, 2)), 3), z = round(runif(n), 3),
  f = factor(sample(c("a", "b", "c"), n, TRUE)), h = factor(sample(c("u", "v"), n, TRUE))
)
eta <- sin(4 * d$z) + log(d$x) * (0.2 + 0.3 * (d$f == "b")) + 0.5 * (d$f == "c") + 0.4 * (d$h == "v")
d$y <- round(eta + rnorm(n, 0, 0.5), 3)
d$count <- rpois(n, exp(1 + eta))
d$case <- rbinom(n, 1, plogis(eta - 0.5))

figures <- function(grid) {
  table <- summary(grid)
  list(mean = table[[attr(table, "estName")]], sd = table$SE)
}
describe <- function(response, family) {
  formula <- as.formula(paste(response, "~ s(z) + f * log(x) + h"))
  fit <- gam(formula, family, d, method = "REML")
  at <- list(x = 1.5, z = 0.3)
  # On the response's scale before any averaging, with equal weights for the levels of h.
  means <- emmeans(regrid(ref_grid(fit, data = d, at = at)), "f")
  list(
    means = figures(means),
    differences = figures(contrast(means, "revpairwise")),
    log_ratios = figures(contrast(regrid(means, "log"), "revpairwise")),
    link = figures(emmeans(fit, "f", data = d, at = at)),
    slopes = figures(emtrends(fit, "f", var = "x", data = d, at = at, regrid = "response",
                              delta.var = 1e-5))
  )
}
fits <- list(
  gaussian = describe("y", gaussian), poisson = describe("count", poisson),
  binomial = describe("case", binomial)
)

# A lag model that both can write: a quadratic in the exposure times a quadratic in the lag.
days <- data.frame(day = 1:400, heat = round(20 + 5 * c(arima.sim(list(ar = 0.6), 400)), 1))
excess <- stats::filter((days$heat - 20)^2 / 1000, c(3, 2, 1, 0, 0), sides = 1)
days$deaths <- rpois(400, 30 * exp(ifelse(is.na(excess), 0, excess)))
basis <- crossbasis(days$heat, lag = 4, argvar = list(fun = "poly", degree = 2),
                    arglag = list(fun = "poly", degree = 2))
lags <- crosspred(basis, glm(deaths ~ basis, poisson, days), at = c(10, 30), cen = 20)
write_json(list(
  data = d, fits = fits, days = days,
  lags = list(mean = c(t(lags$matfit)), sd = c(t(lags$matse)), cumulative = unname(lags$allRRfit),
              lower = unname(lags$allRRlow), upper = unname(lags$allRRhigh))
), "tests/reference/averages.json", digits = 8, dataframe = "columns", auto_unbox = TRUE)
