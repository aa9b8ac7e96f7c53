# Writes methods.json: simulated data, and mgcv's fits with an indefinite information, the
# criteria of prediction error, and gfam.
# Run from the project's root: Rscript tests/reference/methods.R
suppressMessages({library(mgcv); library(jsonlite)})
set.seed(4)
n <- 200
short <- function(v) round(v, 4)
d <- data.frame(x = short(sort(runif(n))), z = short(runif(n)), w = sample(1:3, n, TRUE))
smooth <- with(d, sin(6 * x) + z^2)
serial <- as.numeric(arima.sim(list(ar = 0.6), n))
d$y <- short(smooth + 0.4 * serial)
d$count <- rpois(n, exp(1 + smooth + 0.3 * serial))
d$size <- short(rgamma(n, 6, 6 / exp(smooth + 0.2 * serial)))
d$yes <- rbinom(n, 1, plogis(2 * smooth + serial - 1))
d$noisy <- short(with(d, 3 * sin(7 * x) + rt(n, 6) * exp(1.5 * sin(6 * x) + z - 1)))
shown <- seq(5, n, by = 10)

case <- function(formula, family = "gaussian", method = "REML", gamma = 1, weighted = FALSE,
                 reach = 0) {
  model <- if (length(formula) > 1) lapply(formula, as.formula) else as.formula(formula)
  d$weight <- if (weighted) d$w else 1
  near <- lapply(1:n, function(i) max(1, i - reach):min(n, i + reach))
  nei <- if (reach) list(a = unlist(near), ma = cumsum(lengths(near)), d = 1:n, md = 1:n)
  fit <- gam(model, eval(parse(text = family)), d, weight, method = method, gamma = gamma, nei = nei)
  p <- predict(fit, d[shown, ], se.fit = TRUE)
  list(
    formula = formula, family = family, method = method, gamma = gamma, weighted = weighted,
    reach = reach, mean = as.matrix(p$fit)[, 1], sd = as.matrix(p$se.fit)[, 1], edf = sum(fit$edf),
    score = unname(fit$gcv.ubre[1])
  )
}
d$kind <- rep(1:3, length.out = n)
d$mixed <- with(d, ifelse(kind == 1, yes, ifelse(kind == 2, count, y)))
d$amounts <- with(d, ifelse(kind == 1, size, ifelse(kind == 2, count, y)))
cases <- list(
  gfam = list(
    case("cbind(mixed, kind) ~ s(x) + z", "gfam(list(binomial, tw, gaussian))"),
    case("cbind(mixed, kind) ~ s(x) + factor(kind)",
      "gfam(list(binomial(link='cloglog'), nb, gaussian))"),
    case("cbind(amounts, kind) ~ s(x) + factor(kind)",
      "gfam(list(Gamma(link='log'), poisson, gaussian))")
  ),
  indefinite = list(
    case(c("noisy ~ s(x, k=30)", "~ s(x, k=20) + s(z)"), "gaulss"),
    case(c("noisy ~ s(x, k=30, bs='ps')", "~ s(x, k=20)", "~ 1", "~ 1"), "shash")
  ),
  gacv = list(
    case("y ~ s(x) + s(z)", method = "GACV.Cp", weighted = TRUE),
    case("count ~ s(x) + s(z)", "quasipoisson", "GACV.Cp"),
    case("size ~ s(x) + s(z)", "Gamma(link='log')", "GACV.Cp"),
    case("count ~ s(x) + s(z)", "poisson", "GACV.Cp")
  ),
  ncv = list(
    case("y ~ s(x, k=20) + s(z)", method = "NCV"),
    case("y ~ s(x, k=20) + s(z)", method = "NCV", reach = 3),
    case("y ~ te(x, z)", method = "NCV", weighted = TRUE, reach = 2),
    case("y ~ s(x, k=20) + z", method = "NCV", gamma = 1.4, reach = 3),
    case("count ~ s(x) + s(z)", "poisson", "NCV"),
    case("count ~ s(x) + s(z)", "poisson", "NCV", reach = 3),
    case("count ~ s(x) + s(z)", "poisson", "QNCV", reach = 3),
    case("yes ~ s(x) + z", "binomial", "NCV", reach = 2),
    case("size ~ s(x) + s(z)", "Gamma(link='log')", "NCV", reach = 3)
  )
)
write_json(list(data = d, shown = shown, cases = cases), "tests/reference/methods.json",
  auto_unbox = TRUE, digits = 6, null = "null")
