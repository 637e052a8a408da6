# Remakes hierarchical_data.csv and hierarchical_fits.csv: mgcv on the five models of Pedersen,
# Miller, Simpson and Ross (2019), PeerJ 7, e6876. Run from this folder.
suppressMessages(library(mgcv))
set.seed(2)
groups <- 8
d <- data.frame(t = round(runif(groups * 60), 3), g = factor(rep(letters[1:groups], 60)))
own <- matrix(rnorm(3 * groups), groups) %*% diag(c(0.5, 0.4, 0.25))
shapes <- cbind(1, cos(pi * d$t), cos(2 * pi * d$t))
mean <- sin(2 * pi * d$t) + rowSums(own[as.integer(d$g), ] * shapes)
d$gaussian <- round(mean + rnorm(nrow(d), sd = 0.4), 3)
d$poisson <- rpois(nrow(d), exp(1.5 + mean))

models <- c(
  G = "s(t) + s(g, bs = 're')",
  GS = "s(t) + s(t, g, bs = 'fs')",
  GI = "s(t) + s(t, by = g, m = 1) + s(g, bs = 're')",
  S = "s(t, g, bs = 'fs')",
  I = "s(t, by = g) + s(g, bs = 're')"
)
new <- expand.grid(t = seq(0.1, 0.9, 0.1), g = levels(d$g))
other <- transform(new, g = factor(levels(g)[as.integer(g) %% groups + 1], levels(g)))
rows <- NULL
for (family in c("gaussian", "poisson")) for (model in names(models)) {
  formula <- as.formula(paste(family, "~", models[[model]]))
  fit <- suppressWarnings(gam(formula, family, d, method = "REML"))
  x <- predict(fit, new, type = "lpmatrix")
  gap <- x - predict(fit, other, type = "lpmatrix")
  se <- function(form) round(sqrt(rowSums((form %*% vcov(fit)) * form)), 4)
  rows <- rbind(rows, data.frame(
    family, model, new, other = other$g,
    curve = round(x %*% coef(fit), 4), curve_se = se(x),
    gap = round(gap %*% coef(fit), 4), gap_se = se(gap)
  ))
}
write.csv(d, "hierarchical_data.csv", row.names = FALSE, quote = FALSE)
write.csv(rows, "hierarchical_fits.csv", row.names = FALSE, quote = FALSE)
