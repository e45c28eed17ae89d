# Writes survival.csv: what R's survival package gives on the Channing House data.
# Run from the repository's root:  Rscript tests/reference/survival.R
library(survival)
data <- read.csv("truncreg/datasets/channing.csv")
data <- data[data$time > data$left, ]
row <- seq_len(nrow(data)) - 1
data$x <- sin(row)
data$ward <- row %% 3
data$family <- row %/% 4
data$known <- cos(row) / 2

times <- c(850, 950, 1050)
new <- data.frame(sex = "Male", x = 0.5, ward = 1, known = 0.2)
models <- c(plain = "sex + x", strata = "sex + x + strata(ward)", offset = "sex + x + offset(known)")
out <- NULL
for (model in names(models)) for (ties in c("efron", "breslow")) {
  formula <- as.formula(paste("Surv(left, time, event) ~", models[[model]]))
  fit <- coxph(formula, data, ties = ties, eps = 1e-12, toler.chol = 1e-13, model = TRUE)
  curve <- summary(survfit(fit, new), times = times)
  values <- list(
    params = coef(fit), bse = sqrt(diag(vcov(fit))), llf = fit$loglik[2], survival = curve$surv,
    cluster_bse = sqrt(colSums(residuals(fit, "dfbeta", collapse = data$family)^2))
  )
  values$se <- curve$std.err
  values$restricted_mean <- summary(survfit(fit, new), rmean = 1100)$table[["rmean"]]
  values$martingale <- residuals(fit)[1:25]
  for (type in c("score", "dfbeta", "schoenfeld")) values[[type]] <- residuals(fit, type)[1:25, ]
  for (g in c("km", "rank", "identity", "log")) values[[g]] <- cox.zph(fit, g)$table[, "chisq"]
  for (name in names(values)) {
    joined <- paste(signif(as.vector(values[[name]]), 12), collapse = " ")
    out <- rbind(out, data.frame(model, ties, name, values = joined))
  }
}
write.csv(out, "tests/reference/survival.csv", row.names = FALSE, quote = FALSE)
