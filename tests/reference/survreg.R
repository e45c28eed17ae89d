# Writes survreg.csv. Run it in this folder.
library(survival)
d <- read.csv("data/sim_additive.csv")
d$low <- floor(d$time * 2) / 2
d$id <- (seq_len(nrow(d)) - 1) %/% 4
# An event lies in a half-unit interval, and one in the first is left censored.
y <- with(d, Surv(ifelse(event == 0, time, ifelse(low == 0, NA, low)),
                  ifelse(event == 0, NA, low + 0.5), type = "interval2"))
control <- survreg.control(rel.tolerance = 1e-13)
rows <- lapply(c("weibull", "lognormal", "loglogistic"), function(family) {
  fit <- survreg(y ~ z1 + offset(z2 / 5), d, dist = family, control = control)
  # The sandwich is for exact and right-censored times.
  robust <- survreg(Surv(time, event) ~ z1, d, dist = family, cluster = id, control = control)
  weighted <- survreg(Surv(time, event) ~ z1, d, dist = family, weights = 0.5 + z2,
                      control = control)
  # survreg's own robust = TRUE leaves the weights out of the residuals, in version 3.5.3.
  influence <- (0.5 + d$z2) * residuals(weighted, "dfbeta")
  data.frame(family, coef = c(coef(fit), log(fit$scale)), se = sqrt(diag(vcov(fit))),
             llf = fit$loglik[2], cluster_se = sqrt(diag(vcov(robust))),
             weighted_se = sqrt(colSums(influence^2)))
})
write.csv(do.call(rbind, rows), "survreg.csv", row.names = FALSE)
