# Writes mgcv_families.json: simulated data, and mgcv's and gamlss's fits of it.
# Run from this folder: Rscript mgcv_families.R
suppressMessages({library(mgcv); library(jsonlite)})
set.seed(14)
n <- 250
x <- round(runif(n), 3); z <- round(runif(n), 3)
f <- sin(5 * x); g <- cos(4 * z) / 2
d <- data.frame(
  x, z, w = sample(1:3, n, TRUE),
  normal = rnorm(n, 4 + f, exp(g - 1)),
  amount = rgamma(n, 4 * exp(g), 4 * exp(g) / exp(1 + f / 2)),
  peak = 5 + f + exp(g - 1) * ((-log(runif(n)))^-0.1 - 1) / 0.1,
  claim = rTweedie(exp(f), 1.4, 1),
  skewed = f + exp(g - 1) * sinh((asinh(rnorm(n)) + 0.4) / 0.9),
  count = rnbinom(n, 3, mu = exp(1.5 + f)),
  grade = findInterval(2 * f + rlogis(n), c(-1, 0.2, 1.5)) + 1,
  heavy = f + 0.3 * rt(n, 4),
  share = rbeta(n, 12 * plogis(f), 12 * plogis(-f)),
  growth = (10 + 3 * f) * (1 - 0.7 * exp(g / 2 - 2) * rnorm(n))^(-1 / 0.7))
d[] <- lapply(d, signif, 5)
new <- data.frame(x = c(0.1, 0.35, 0.6, 0.9), z = c(0.8, 0.1, 0.5, 0.3))

case <- function(family, y, later = character(), method = "REML", weights = NULL) {
  formulas <- c(paste(y, "~ s(x, k=8)"), later)
  parsed <- lapply(formulas, as.formula)
  d$repeats <- if (is.null(weights)) 1 else d[[weights]]
  fit <- gam(if (length(later)) parsed else parsed[[1]], eval(parse(text = family)), d,
             weights = repeats, method = method, control = list(efs.tol = 1e-6))
  link <- predict(fit, new, se.fit = TRUE)
  list(family = family, formulas = I(formulas), method = method, weights = weights,
       link = as.matrix(link$fit), sd = as.matrix(link$se.fit),
       response = as.matrix(predict(fit, new, type = "response")),
       edf = I(sapply(fit$smooth, function(s) sum(fit$edf[s$first.para:s$last.para]))),
       sp = I(fit$sp), score = unname(fit$gcv.ubre), scale = fit$sig2, aic = AIC(fit),
       deviance = sum(residuals(fit)^2))
}
by_z <- "~ s(z, k=6)"
cases <- list(
  case("gaulss", "normal", by_z),
  case("gaulss(link=list('log', 'logb'), b=0.15)", "normal", by_z),
  case("gaulss()", "normal", "~ 1"),
  case("gammals", "amount", by_z),
  case("gammals(b=-3)", "amount", by_z),
  case("gammals(link=list('identity', 'identity'))", "amount", by_z),
  case("gevlss", "peak", c(by_z, "~ 1")),
  case("gevlss(list('log', 'identity', 'identity'))", "peak", c(by_z, "~ z")),
  case("gumbls", "peak", by_z),
  case("gumbls(b=-2)", "peak", by_z),
  case("gumbls(link=list('identity', 'identity'))", "peak", by_z),
  case("twlss", "claim", c("~ z", "~ 1")),
  case("twlss(a=1.2, b=1.8)", "claim", c("~ 1", "~ 1")),
  case("shash", "skewed", c(by_z, "~ 1", "~ 1")),
  case("shash(b=0.1, phiPen=0.05)", "skewed", c(by_z, "~ x", "~ z")),
  case("ocat(R=4)", "grade"),
  case("ocat(theta=c(1, 1.5))", "grade"),
  case("ocat(c(-1, -1), 'identity')", "grade"),
  case("negbin(3)", "count"),
  case("negbin(3)", "count", method = "GCV.Cp"),
  case("negbin(2, 'sqrt')", "count", method = "GCV.Cp", weights = "w"),
  case("nb(3)", "count"),
  case("nb(theta=-2, link='sqrt')", "count"),
  case("Tweedie(1.25, power(0.1))", "claim"),
  case("Tweedie(1.25, power(0.1))", "claim", method = "GCV.Cp"),
  case("Tweedie(p=1.5)", "claim", method = "GCV.Cp", weights = "w"),
  case("Tweedie(p=1.5)", "claim", weights = "w"),
  case("Tweedie(2)", "amount"),
  case("tw(theta=1.4)", "claim"),
  case("tw(-1.6, a=1.5, b=1.9)", "claim"),
  case("scat(theta=c(5, 0.3))", "heavy"),
  case("scat(c(-6, 1), min.df=2.5)", "heavy"),
  case("betar(10, 'probit')", "share"),
  case("betar(theta=-5, eps=1e-4)", "share"),
  case("poisson(power(1/3))", "count"),
  case("Gamma(link=power(0.25))", "amount", method = "GCV.Cp"),
  case("gaussian(power(2))", "normal"),
  case("quasi(link='log', variance='mu^2')", "amount"),
  case("quasi(power(1/3), 'mu')", "claim", method = "GCV.Cp"),
  case("quasi('logit', 'mu(1-mu)')", "share"),
  case("quasi('log', 'mu^3')", "amount", weights = "w"),
  case("quasi", "normal"))

suppressMessages(library(gamlss))
lms <- gamlss(growth ~ x + I(x^2) + I(x^3), ~ z, ~ z, family = BCCGo, data = d,
              control = gamlss.control(c.crit = 1e-9, n.cyc = 200, trace = FALSE))
grid <- expand.grid(y = c(0.3, 2, 9), sigma = c(0.1, 0.8), nu = c(-1.5, 0, 0.4))
grid$density <- dBCCG(grid$y, 2.5, grid$sigma, grid$nu, log = TRUE)
grid$cdf <- pBCCG(grid$y, 2.5, grid$sigma, grid$nu)
grid$centile <- qBCCG(0.9, 2.5, grid$sigma, grid$nu)
box_cox <- list(
  coefficients = unname(c(coef(lms), coef(lms, "sigma"), coef(lms, "nu"))),
  z_scores = unname(resid(lms)[1:6]), grid = as.list(grid),
  centile = qBCCGo(0.97, fitted(lms), fitted(lms, "sigma"), fitted(lms, "nu"))[1:6])
write_json(list(data = as.list(d), new = as.list(new), cases = cases, box_cox = box_cox),
           "mgcv_families.json", digits = I(8), auto_unbox = TRUE, null = "null")
