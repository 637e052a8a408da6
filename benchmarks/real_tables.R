# mgcv's default, by REML. Arguments: whether to predict held-out rows, and a folder of CSVs to
# overwrite. Where mgcv stops with an error, the CSV is removed.
suppressMessages(library(mgcv))
arguments <- commandArgs(TRUE)

fitted_to <- function(data) {
  family <- switch(data$family[1], gaussian = gaussian(), binomial = binomial(),
                   gamma = Gamma("log"), nb = nb())
  # The default of 10 basis functions is an error where a variable has fewer values.
  smooths <- sapply(grep("^x", names(data), value = TRUE), function(x)
    sprintf("s(%s, k = %d)", x, min(10, length(unique(data[[x]])))))
  formula <- reformulate(c(intersect("g", names(data)), smooths), "y")
  suppressWarnings(gam(formula, family, data, method = "REML"))
}

invisible(fitted_to(data.frame(family = "gaussian", x = 1:20, y = sin(1:20))))  # warms up
scored <- function(path) {
  data <- read.csv(path)
  seconds <- system.time(fit <- fitted_to(data), gcFirst = FALSE)[["elapsed"]]
  out <- data.frame(edf = sum(fit$edf), seconds, mean = NA, margin = NA)[rep(1, nrow(data)), ]
  for (fold in if (as.logical(arguments[1])) unique(data$fold)) {
    held <- data$fold == fold
    fit <- fitted_to(data[!held, ])
    new <- predict(fit, data[held, ], type = "response", se.fit = TRUE)
    out$mean[held] <- new$fit
    out$margin[held] <- qt(0.975, fit$df.residual) * sqrt(new$se.fit^2 + fit$sig2)
  }
  write.csv(out, path, row.names = FALSE)
}
for (path in list.files(arguments[2], full.names = TRUE))
  tryCatch(scored(path), error = function(error) file.remove(path))
