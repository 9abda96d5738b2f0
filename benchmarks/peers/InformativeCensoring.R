# Rscript InformativeCensoring.R DATA ANSWER: 200 imputations to day 900, each fitted by Cox's
# model. After censoring, arm B's hazard is tripled.
suppressMessages(library(InformativeCensoring))
arguments <- commandArgs(trailingOnly = TRUE)
trial <- read.csv(arguments[1])
trial <- transform(trial, arm = as.integer(arm == "B"), y = y * (t <= 900), t = pmin(t, 900))
trial$shift <- ifelse(trial$y == 0 & trial$t < 900, log(3) * trial$arm, NA)
set.seed(1)

started <- Sys.time()
imputed <- gammaImpute(
  Surv(t, y) ~ arm + cd40 + age, trial,
  m = 200, gamma = "shift", DCO.time = 900.5, bootstrap.strata = trial$arm
)
pooled <- summary(ImputeStat(imputed))["arm", ]
seconds <- as.numeric(Sys.time() - started, units = "secs")
answer <- data.frame(estimate = pooled[["est"]], se = pooled[["se"]], seconds)
write.csv(cbind(answer, version = format(packageVersion("InformativeCensoring"))), arguments[2])
