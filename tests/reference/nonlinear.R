# Writes nonlinear.json: what nls and nlme give. Run it in this folder.
library(nlme)
read <- function(name) {
  read.csv(file.path("../../bayesgam/datasets", paste0(name, ".csv")), stringsAsFactors = TRUE)
}
orange <- read("orange"); theoph <- read("theoph"); soybean <- read("soybean")

of_nls <- function(fit) {
  table <- summary(fit)$coefficients
  list(estimates = unname(table[, 1]), errors = unname(table[, 2]), sigma = sigma(fit),
       aic = AIC(fit))
}
of_nlme <- function(fit) {
  list(estimates = unname(fixef(fit)), errors = unname(sqrt(diag(vcov(fit)))),
       sds = as.numeric(VarCorr(fit)[, "StdDev"]))
}
mixed <- list(
  orange = of_nlme(nlme(circumference ~ SSlogis(age, Asym, xmid, scal), orange,
    fixed = Asym + xmid + scal ~ 1, random = Asym ~ 1 | Tree, start = c(190, 720, 350))),
  theoph = of_nlme(nlme(conc ~ SSfol(Dose, Time, lKe, lKa, lCl), theoph,
    fixed = lKe + lKa + lCl ~ 1, random = pdDiag(lKa + lCl ~ 1), groups = ~Subject,
    start = c(-2.5, 0.5, -3.2))),
  soybean = of_nlme(nlme(weight ~ SSlogis(Time, Asym, xmid, scal), soybean,
    fixed = list(Asym ~ Variety, xmid + scal ~ 1), random = Asym ~ 1 | Plot,
    start = c(17, 4, 55, 8)))
)

first <- theoph[theoph$Subject == "s1", ]
results <- list(
  nlme = mixed,
  nls = list(
    SSlogis = of_nls(nls(circumference ~ SSlogis(age, Asym, xmid, scal), orange)),
    SSfpl = of_nls(nls(weight ~ SSfpl(Time, A, B, xmid, scal), soybean)),
    SSgompertz = of_nls(nls(circumference ~ SSgompertz(age, Asym, b2, b3), orange)),
    SSasymp = of_nls(nls(conc ~ SSasymp(Time, Asym, R0, lrc), theoph[theoph$Time < 3, ])),
    SSmicmen = of_nls(nls(circumference ~ SSmicmen(age, Vm, K), orange)),
    SSfol = of_nls(nls(conc ~ SSfol(Dose, Time, lKe, lKa, lCl), first)),
    weighted = of_nls(nls(weight ~ SSlogis(Time, Asym, xmid, scal), soybean, weights = 1 / Time^2,
      control = list(tol = 1e-8)))
  ),
  gnls = local({
    fit <- gnls(circumference ~ SSlogis(age, Asym, xmid, scal), orange,
      correlation = corAR1(form = ~ 1 | Tree))
    list(estimates = unname(coef(fit)), rho = unname(coef(fit$modelStruct$corStruct, FALSE)))
  })
)
writeLines(jsonlite::toJSON(results, digits = 8, auto_unbox = TRUE), "nonlinear.json")
