# Writes formulas.json: simulated data, and mgcv's fits with sp, paraPen, given precision matrices,
# factor matrices and soap films.
# Run from the project's root: Rscript tests/reference/formulas.R
suppressMessages({library(mgcv); library(jsonlite)})
set.seed(3)
n <- 240
short <- function(v) round(v, 4)
angle <- runif(n, 0, 2 * pi)
radius <- sqrt(runif(n, 0.36^2, 0.95^2))
d <- list(
  x = short(runif(n)), z = short(runif(n)), u = short(2 * radius * cos(angle)),
  v = short(radius * sin(angle)), g = factor(sample(letters[1:8], n, TRUE)),
  h = factor(sample(c("p", "q", "r"), n, TRUE)), X = matrix(short(rnorm(6 * n)), n),
  W = cbind(1, -short(runif(n))), P = matrix(short(runif(2 * n)), n)
)
d$M <- structure(factor(sample(letters[1:8], 2 * n, TRUE)), dim = c(n, 2))
effect <- sin(1:8)
d$y <- short(with(d, sin(5 * x) * (1 + (h == "q")) + z^2 + effect[g] + drop(X %*% sqrt(1:6)) / 5 +
  rowSums(W * effect[as.integer(M)]) + rnorm(n, 0, 0.4)))
d$count <- rpois(n, exp(1 + d$y / 3))
surface <- function(u, v) sin(1.5 * u) + v^2 + 2 * exp(-2 * (u - 1)^2 - 4 * v^2)
d$depth <- short(surface(d$u, d$v) * (1 + d$x^2 / 2) + rnorm(n, 0, 0.2))

ring <- function(r) {
  turn <- seq(0, 2 * pi, length = 41)
  list(u = short(2 * r * cos(turn)), v = short(r * sin(turn)))
}
measured <- function(loop) c(loop, list(f = short(surface(loop$u, loop$v))))
turn <- 2 * pi * (1:10) / 10 + 0.2
knots <- list(u = short(1.3 * cos(turn)), v = short(0.65 * sin(turn)))
differences <- function(size, order) crossprod(diff(diag(size), differences = order))
objects <- list(
  I6 = diag(6), D6 = differences(6, 2), A6 = differences(6, 1) + diag(6), I7 = diag(7),
  A8 = 3 * differences(8, 1) + diag(1:8), D8 = differences(8, 1), A24 = diag(1:24),
  first = diag(rep(1:0, each = 4)), last = diag(rep(0:1, each = 4)), sizes = c(6, 4, 5),
  shore = list(ring(1)), island = list(ring(1), ring(0.3)), known = list(measured(ring(1))),
  partly = list(ring(1), measured(ring(0.3)))
)
dimnames(objects$D8) <- list(letters[1:8], letters[1:8])
invisible(list2env(objects, globalenv()))

# `penalties` names the objects that are the matrices of paraPen.
case <- function(formula, sp = NULL, min_sp = NULL, penalties = NULL, family = "gaussian",
                 method = "REML", select = FALSE) {
  several <- length(formula) > 1
  fit <- gam(
    if (several) lapply(formula, as.formula) else as.formula(formula), data = d,
    family = if (several) gaulss(b = 0) else family, method = method, select = select, sp = sp,
    min.sp = min_sp, knots = if (grepl("bnd", formula[1])) knots,
    paraPen = if (length(penalties)) lapply(penalties, function(p) unname(objects[unlist(p)]))
  )
  p <- predict(fit, se.fit = TRUE)
  list(
    formula = formula, sp = I(sp), min_sp = I(min_sp), penalties = penalties, family = family,
    method = method, select = select, mean = as.matrix(p$fit)[1:12, 1],
    sd = as.matrix(p$se.fit)[1:12, 1], edf = sum(fit$edf), estimated = I(unname(fit$sp)),
    coefficients = as.list(coef(fit)[seq_len(fit$nsdf[1])])
  )
}
I <- function(v) if (length(v)) base::I(v)
soap <- function(basis, bnd, k = "10") {
  sprintf('s(u, v, bs="%s", k=%s, xt=list(bnd=%s, nmax=100))', basis, k, bnd)
}
in_time <- 'te(u, v, x, d=c(2, 1), bs=c("%s", "cr"), k=c(8, 3), xt=list(list(bnd=shore, nmax=100), NULL))'
cases <- list(
  sp = list(
    case("y ~ s(x) + s(z)", c(0.5, -1)),
    case("y ~ s(x) + s(z)", c(0, 2)),
    case("y ~ s(x, id=1) + s(u) + s(z, id=1)", c(0.1, 3)),
    case("y ~ h + s(x, by=h) + s(g, bs='re')", c(0.01, 1, 100, 5)),
    case("count ~ te(x, z) + s(u)", c(10, 0.1, -1), family = "poisson", method = "GCV.Cp"),
    case("y ~ s(x) + s(z)", c(0.1, 20, 3, 0.5), select = TRUE),
    case("y ~ t2(x, z)", c(0.01, 1, 30)),
    case("y ~ s(x, bs='ad', k=15, m=3)", c(0.1, 10, 1000)),
    case("y ~ s(x) + s(x, h, bs='sz', k=5)", c(0.1, 0.01, 1, 30)),
    case("y ~ s(x, g, bs='fs', k=5)", c(0.1, 2, 2)),
    case(c("y ~ s(x) + s(g, bs='re')", "~ s(z)"), c(0.2, -1, 0.05)),
    case("y ~ s(x) + s(z)", min_sp = c(2, 0)),
    case("y ~ s(x, k=sizes[[1]]) + te(z, u, k=sizes[-1]) + X[, 2]")
  ),
  parametric = list(
    case("y ~ X + s(x)", penalties = list(X = list("I6"))),
    case("y ~ X + s(x)", penalties = list(X = list("A6")), method = "GCV.Cp"),
    case("y ~ X + s(x)", c(300, -1), penalties = list(X = list("D6"))),
    case("y ~ X + s(x)", penalties = list(X = list("D6")), method = "ML"),
    case("count ~ X + s(x)", penalties = list(X = list("D6", "I6")), family = "poisson"),
    case("y ~ s(x) + g + X", c(5, 50, 500, 0.1), penalties = list(X = list("I6", "D6"), g = list("I7"))),
    case("y ~ g - 1", penalties = list(g = list("D8")))
  ),
  groups = list(
    case("y ~ s(x) + s(g, bs='re', xt=list(S=list(A8), rank=8))"),
    case("y ~ s(g, bs='re', xt=list(S=list(first, last), rank=c(4, 4)))"),
    case("count ~ s(g, u, bs='re', xt=list(S=list(A8), rank=8))", 20, family = "poisson"),
    case("y ~ s(g, h, bs='re', xt=list(S=list(A24), rank=24))"),
    case("y ~ s(g, bs='re', xt=list(S=list(D8), rank=7)) - 1"),
    case("y ~ s(x) + s(M, by=W, bs='re')"),
    case("count ~ s(M, bs='re')", family = "poisson"),
    case("y ~ s(M, W, bs='re')"),
    case("y ~ s(M, by=W, bs='re', xt=list(S=list(A8), rank=8))"),
    case("y ~ s(M, by=W, bs='mrf', xt=list(penalty=D8))"),
    case("y ~ s(M, bs='mrf', xt=list(penalty=D8))"),
    case("y ~ s(P, M, by=W, bs='fs', k=4)"),
    case("y ~ te(x, g, bs=c('cr', 're'), xt=list(NULL, list(S=list(A8), rank=8)))", c(0.5, 2)),
    case("y ~ s(g, bs='re', xt=list(S=list(diag(8)), rank=8))")
  ),
  soap = list(
    case(paste("depth ~", soap("so", "shore"))),
    case(paste("depth ~", soap("so", "shore")), c(0.05, 0.5)),
    case(paste("depth ~", soap("so", "island", "c(12, 6)"))),
    case(paste("depth ~", soap("sf", "island", "c(12, 6)"), "+", soap("sw", "island"))),
    case(paste("depth ~", soap("so", "known"))),
    case(paste("depth ~ s(x) +", soap("so", "partly"))),
    case(paste("depth ~", sprintf(in_time, "sf"), "+", sprintf(in_time, "sw")))
  )
)
d$M <- matrix(as.character(d$M), n)
objects$D8 <- unname(objects$D8)
write_json(list(data = d, objects = objects, knots = knots, cases = cases),
  "tests/reference/formulas.json", auto_unbox = TRUE, digits = 6, null = "null")
