# Writes concordance.csv and concordance_weighted.csv, from R's survival package.
# Run from the repository's root:  Rscript tests/reference/concordance.R
library(survival)
data <- read.csv("truncreg/datasets/channing.csv")
data <- data[data$time > data$left, ]
row <- seq_len(nrow(data)) - 1
data <- transform(data, x = sin(row), ward = row %% 3, family = row %/% 4, known = cos(row) / 2)

out <- NULL
for (terms in c("sex", "sex + x", "sex + x + strata(ward)", "sex + x + offset(known)",
                "sex + x + cluster(family)")) {
  for (rows in c("fitted", "new")) {
    train <- if (rows == "new") data[data$family %% 2 == 0, ] else data
    test <- if (rows == "new") data[data$family %% 2 == 1, ] else data
    fit <- coxph(as.formula(paste("Surv(left, time, event) ~", terms)), train)
    score <- predict(fit, test, reference = "sample")
    found <- concordancefit(
      with(test, Surv(left, time, event)), score, reverse = TRUE,
      strata = if (grepl("strata", terms)) test$ward,
      cluster = if (grepl("cluster", terms)) test$family
    )
    if (rows == "fitted") {
      own <- concordance(fit)
      stopifnot(all.equal(c(own$concordance, own$var), c(found$concordance, found$var),
                          check.attributes = FALSE))
    }
    count <- colSums(rbind(found$count))
    out <- rbind(out, data.frame(
      terms, rows, statistic = found$concordance, se = sqrt(found$var),
      concordant = count[[1]], discordant = count[[2]], tied = count[[3]]
    ))
  }
}
write.csv(out, "tests/reference/concordance.csv", row.names = FALSE, quote = FALSE)

data$w <- 1 + row %% 5 / 3
found <- concordance(coxph(Surv(left, time, event) ~ sex + x, data, weights = w))
out <- data.frame(statistic = found$concordance, se = sqrt(found$var))
write.csv(out, "tests/reference/concordance_weighted.csv", row.names = FALSE, quote = FALSE)
