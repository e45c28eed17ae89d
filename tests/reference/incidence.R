# Writes incidence.csv and restricted_mean.csv, from R's survival package.
# Run from the repository's root:  Rscript tests/reference/incidence.R
library(survival)
data <- read.csv("truncreg/datasets/pregnancy.csv")
data$row <- seq_len(nrow(data)) - 1
causes <- sort(unique(data$cause))
data$state <- factor(ifelse(data$row %% 7 == 0, "censored", data$cause), c("censored", causes))
times <- c(8, 12, 30, 40)

out <- NULL
for (group in 0:1) {
  rows <- data[data$exposed == group, ]
  fit <- summary(survfit(Surv(left, time, state) ~ 1, rows, id = row), times = times)
  weighted <- survfit(Surv(left, time, state) ~ 1, rows, id = row, weights = 1 + row %% 5 / 3)
  weighted <- summary(weighted, times = times)
  out <- rbind(out, data.frame(
    group, cause = rep(causes, each = length(times)), time = times,
    incidence = c(fit$pstate[, -1]), se = c(fit$std.err[, -1]),
    weighted = c(weighted$pstate[, -1]), weighted_se = c(weighted$std.err[, -1])
  ))
}
write.csv(out, "tests/reference/incidence.csv", row.names = FALSE, quote = FALSE)

# Without delayed entry, the jackknife of the area equals R's Greenwood-type error.
channing <- read.csv("truncreg/datasets/channing.csv")
means <- summary(survfit(Surv(time - left, event) ~ sex, channing), rmean = 120)$table
out <- data.frame(sex = c("Female", "Male"), mean = means[, "rmean"], se = means[, "se(rmean)"])
write.csv(out, "tests/reference/restricted_mean.csv", row.names = FALSE, quote = FALSE)
