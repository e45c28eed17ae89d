# Writes weights.csv: Rscript weights.R
library(survival)
data <- subset(read.csv("../../truncreg/datasets/channing.csv"), time > left)
row <- seq_len(nrow(data)) - 1
data <- transform(data, x = sin(row), w = 1 + row %% 5 / 3)
fit <- coxph(Surv(left, time, event) ~ sex + x, data, weights = w, id = row, robust = TRUE)
times <- c(850, 950, 1050)
curve <- summary(survfit(fit, data.frame(sex = "Male", x = 0.5)), times = times)
alone <- summary(
  survfit(Surv(left, time, event) ~ 1, data, weights = w, id = row, robust = TRUE), times = times
)
values <- list(
  params = coef(fit), bse = sqrt(diag(vcov(fit))), survival = curve$surv,
  dfbeta = residuals(fit, "dfbeta")[1:5, 2], npmle = alone$surv, npmle_se = alone$std.err
)
text <- sapply(values, function(v) paste(format(v, digits = 15), collapse = " "))
write.csv(data.frame(name = names(values), values = text), "weights.csv", row.names = FALSE)
