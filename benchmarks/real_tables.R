# mgcv's side of real_tables.py. Arguments: a data set of R or MASS, a formula, and a CSV to write.
suppressMessages({library(mgcv); library(MASS)})
arguments <- commandArgs(TRUE)
formula <- as.formula(arguments[2])
data <- na.omit(as.data.frame(eval(str2lang(arguments[1])))[all.vars(formula)])
edf <- sum(gam(formula, data = data, method = "REML")$edf)
set.seed(1)
repeats <- lapply(1:3, function(run) {
  fold <- sample(nrow(data)) %% 5
  mgcv <- numeric(nrow(data))
  for (k in 0:4) {
    fit <- gam(formula, data = data[fold != k, ], method = "REML")
    mgcv[fold == k] <- predict(fit, data[fold == k, ])
  }
  cbind(data, run, fold, mgcv, edf)
})
write.csv(do.call(rbind, repeats), arguments[3], row.names = FALSE)
