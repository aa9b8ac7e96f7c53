# Writes latent.json: simulated series, and what glmmTMB makes of them by REML.
# Run from the project's root: Rscript tests/reference/latent.R
suppressMessages({
  library(glmmTMB); library(jsonlite)
})
set.seed(1)
d <- expand.grid(t = 1:120, g = c("u", "v", "w"), copy = 1:2)
series <- replicate(3, arima.sim(list(ar = 0.7), 120, sd = 0.5))
d$x <- round(runif(nrow(d)), 3)
eta <- 1 + d$x + series[cbind(d$t, d$g)]
d$count <- rpois(nrow(d), exp(eta))
d$spread <- rnbinom(nrow(d), mu = exp(eta), size = 4)
d$hits <- rbinom(nrow(d), 6, plogis(eta - 1.5))
d <- d[runif(nrow(d)) < 0.8 & !(d$g == "w" & d$t > 70), ]
d$time <- factor(d$t, 1:120)

describe <- function(formula, family) {
  fit <- glmmTMB(formula, d, family, REML = TRUE)
  theta <- getME(fit, "theta")
  list(
    sd = exp(theta[[1]]), rho = theta[[2]] / sqrt(1 + theta[[2]]^2),
    coefficients = unname(fixef(fit)$cond), link = predict(fit)[1:40]
  )
}
fits <- list(
  poisson = describe(count ~ x + ar1(time + 0 | g), poisson),
  binomial = describe(cbind(hits, 6 - hits) ~ x + ar1(time + 0 | g), binomial),
  negative_binomial = describe(spread ~ x + ar1(time + 0 | g), nbinom2)
)
write_json(list(data = d[c("t", "g", "x", "count", "spread", "hits")], fits = fits),
  "tests/reference/latent.json", dataframe = "columns", digits = I(8), auto_unbox = TRUE)
