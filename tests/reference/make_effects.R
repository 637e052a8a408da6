# Remakes effects_data.csv and effects_fits.csv: adjusted means, their differences and slopes from
# emmeans, and effects, concurvity and variances from mgcv. Run from this folder.
suppressMessages({library(emmeans); library(mgcv)})
set.seed(3)
n <- 240
d <- data.frame(x = round(runif(n), 3), g = factor(sample(letters[1:3], n, TRUE, 3:1)),
                h = factor(sample(c("u", "v"), n, TRUE, 2:1)), id = factor(rep(1:24, 10)))
d$z <- round(0.5 * d$x + 0.5 * runif(n), 3)
eta <- 0.5 * (d$g == "b") - 0.4 * (d$h == "v") + d$x * (1 + 0.5 * (d$g == "c"))
d$y <- round(eta + rnorm(n, sd = 0.5), 3)
d$count <- rpois(n, exp(eta))
d$event <- rbinom(n, 1, plogis(eta - 0.7))
curved <- sin(4 * d$x) + 4 * (d$z - 0.5)^2 + 0.5 * (d$g == "b")
d$curved <- round(curved + rnorm(n, sd = 0.3), 3)
d$curved_count <- rpois(n, exp(1 + curved))
d$grouped <- round(eta + rnorm(24, sd = 0.7)[d$id] + rnorm(n, sd = 0.5), 3)

rows <- NULL
keep <- function(case, estimate, se = NA, lower = NA, upper = NA, pvalue = NA)
  rows <<- rbind(rows, data.frame(case, estimate, se, lower, upper, pvalue, row.names = NULL))
keep_grid <- function(case, grid) {
  s <- as.data.frame(summary(grid, infer = TRUE))
  at <- which(names(s) == "SE")
  keep(case, s[[at - 1]], s$SE, s[[at + 2]], s[[at + 3]], s$p.value)
}

fit <- lm(y ~ g * x + h, d)
means <- suppressMessages(emmeans(fit, "g", weights = "proportional"))
keep_grid("linear means", means)
keep_grid("linear pairs", pairs(means))
keep_grid("linear slopes", emtrends(fit, "g", "x", weights = "proportional"))
for (model in list(c("count", "poisson"), c("event", "binomial"))) {
  fit <- glm(reformulate(c("g", "h"), model[1]), model[2], d, control = list(epsilon = 1e-12))
  means <- emmeans(regrid(ref_grid(fit)), "g", weights = "proportional")
  keep_grid(paste(model[2], "means"), means)
  keep_grid(paste(model[2], "pairs"), pairs(means))
  keep_grid(paste(model[2], "link"), emmeans(fit, "g", weights = "proportional"))
}

# The mean prediction in one frame less that in another, by the delta method.
keep_gap <- function(case, fit, one, other, width = 1) {
  parts <- lapply(list(one, other), function(new) {
    X <- predict(fit, new, type = "lpmatrix")
    eta <- drop(X %*% coef(fit))
    list(mean(fit$family$linkinv(eta)), colMeans(X * fit$family$mu.eta(eta)))
  })
  slope <- (parts[[1]][[2]] - parts[[2]][[2]]) / width
  keep(case, (parts[[1]][[1]] - parts[[2]][[1]]) / width, sqrt(drop(slope %*% vcov(fit) %*% slope)))
}
for (model in list(c("curved", "g + s(x) + s(z)", "gaussian"), c("curved_count", "g + s(x) + s(z)", "poisson"),
                   c("curved", "g + te(x, z)", "gaussian"))) {
  fit <- gam(as.formula(paste(model[1], "~", model[2])), model[3], d, method = "REML")
  case <- paste(model[1], "~", model[2])
  keep_gap(case, fit, transform(d, x = x + 1e-5), transform(d, x = x - 1e-5), 2e-5)
  keep_gap(case, fit, transform(d, g = "b"), transform(d, g = "a"))
}
fit <- gam(curved ~ s(x) + s(z), data = d, method = "REML")
keep("worst concurvity", concurvity(fit)["worst", -1])
keep("observed concurvity", concurvity(fit)["observed", -1])
invisible(capture.output(v <- gam.vcomp(gam(grouped ~ x + g + s(id, bs = "re"), data = d, method = "REML"))^2))
keep("variances", v[, 1], v[, 1] * log(v[, 3] / v[, 1]) / qnorm(0.975), v[, 2], v[, 3])

write.csv(d, "effects_data.csv", row.names = FALSE, quote = FALSE)
rows[-1] <- signif(rows[-1], 8)
write.csv(rows, "effects_fits.csv", row.names = FALSE)
