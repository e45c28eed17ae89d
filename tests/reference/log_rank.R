# Writes log_rank.csv: log-rank statistics from R's survival package on the Channing House data.
# Run from the repository's root:  Rscript tests/reference/log_rank.R
library(survival)
data <- read.csv("truncreg/datasets/channing.csv")
data <- data[data$time > data$left, ]
row <- seq_len(nrow(data)) - 1
data$ward <- factor(row %% 3)
data$family <- row %/% 4

out <- NULL
for (terms in c("sex", "ward", "sex + strata(ward)", "ward + strata(sex)")) {
  delayed <- as.formula(paste("Surv(left, time, event) ~", terms))
  # survdiff takes no entry times. The score test of the exact likelihood is the same test.
  out <- rbind(out, data.frame(
    terms,
    no_entry = survdiff(as.formula(paste("Surv(time, event) ~", terms)), data)$chisq,
    delayed = coxph(delayed, data, ties = "exact", iter.max = 0)$score,
    robust = c(coxph(delayed, data, ties = "breslow", cluster = family)$rscore)
  ))
}
write.csv(out, "tests/reference/log_rank.csv", row.names = FALSE, quote = FALSE)
