# Reference numbers for tests/observations/test_categorical.py and test_multivariate_normal.py.
# Run from the repository's root: Rscript tests/reference/categories.R
suppressMessages({
  library(mgcv)
  library(jsonlite)
})
set.seed(14)
n <- 400
data <- data.frame(x = runif(n), z = runif(n), v = runif(n))
data$f <- factor(sample(c("p", "q"), n, TRUE))
data$w <- sample(1:3, n, TRUE)
data[1:3] <- round(data[1:3], 3)

odds <- with(data, exp(cbind(0, 2 * sin(2 * pi * x) + v, 1.5 * cos(5 * z) + (f == "q") - v)))
data$k <- apply(odds, 1, function(row) sample(0:2, 1, prob = row))
data$kind <- factor(letters[data$k + 1])
noise <- matrix(rnorm(3 * n), n) %*% chol(matrix(c(1, .6, -.3, .6, 2, .2, -.3, .2, .5), 3))
data$y0 <- round(with(data, 2 * sin(2 * pi * x) + 4 * v^2) + noise[, 1], 3)
data$y1 <- round(with(data, 10 + 2 * cos(5 * z) + 4 * v^2) + noise[, 2], 3)
data$y2 <- round(with(data, x - (f == "q")) + noise[, 3], 3)
new <- data[1:15, ]

from_mgcv <- function(formulas, family) {
  fit <- gam(formulas, family = family, data = data)
  link <- predict(fit, new, se.fit = TRUE)
  edf <- sapply(fit$smooth, function(term) sum(fit$edf[term$first.para:term$last.para]))
  names(edf) <- sapply(fit$smooth, function(term) term$label)
  found <- list(link = link$fit, link_sd = link$se.fit, edf = as.list(edf))
  found$response <- predict(fit, new, type = "response")
  if (!is.null(fit$family$data$R)) found$covariance <- solve(crossprod(fit$family$data$R))
  found
}

plain <- nnet::multinom(kind ~ x + v + f, data, weights = w, reltol = 1e-14, trace = FALSE)
write_json(
  list(
    data = data,
    nnet = list(
      coefficients = coef(plain), sd = summary(plain)$standard.errors, aic = AIC(plain),
      probabilities = predict(plain, new, type = "probs")
    ),
    multinom = from_mgcv(list(k ~ s(x) + v, ~ s(z) + f + v), multinom(K = 2)),
    multinom_shared = from_mgcv(list(k ~ s(x), ~ s(z) + f, 1 + 2 ~ s(v) - 1), multinom(K = 2)),
    mvn = from_mgcv(list(y0 ~ s(x) + s(v), y1 ~ s(z) + s(v), y2 ~ x + f), mvn(d = 3)),
    mvn_shared = from_mgcv(list(y0 ~ s(x), y1 ~ s(z), 1 + 2 ~ s(v) - 1), mvn(d = 2))
  ),
  "tests/reference/categories.json",
  digits = 7, dataframe = "columns", auto_unbox = TRUE
)
