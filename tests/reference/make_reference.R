# Freezes the numbers of wavethresh that the tests compare with, so that the tests
# need no R. Run from this folder: Rscript make_reference.R
# Made with R 4.2.2 and wavethresh 4.7.2.
suppressMessages(library(wavethresh))
set.seed(2007)
n <- 256
t <- (1:n) / n
y <- 4 * sin(4 * pi * t) - 3 * sign(t - 0.3) + 6 * exp(-4000 * (t - 0.8)^2) + rnorm(n, sd = 0.5)
levels <- 3:7
wavelets <- list(haar = list(1, "DaubExPhase"), db4 = list(4, "DaubExPhase"),
                 sym8 = list(8, "DaubLeAsymm"))
curves <- data.frame(y = y)
numbers <- c()

for (name in names(wavelets)) {
  filter <- wavelets[[name]]
  w <- wd(y, filter[[1]], filter[[2]])
  lambda <- median(abs(accessD(w, level = 7))) / 0.6745 * sqrt(2 * log(n))
  for (rule in c("hard", "soft")) {
    shrunk <- threshold(w, levels = levels, type = rule, policy = "manual", value = lambda)
    curves[[paste(name, rule, sep = "_")]] <- wr(shrunk)
  }
  shrunk <- threshold(wst(y, filter[[1]], filter[[2]]), levels = levels, type = "hard",
                      policy = "manual", value = 1.6)
  curves[[paste(name, "invariant", sep = "_")]] <- AvBasis(shrunk)
}

# Thresholds with the Haar wavelet, for a known sigma of 0.5.
w <- wd(y, 1, "DaubExPhase")
details <- unlist(lapply(levels, function(level) accessD(w, level = level)))
numbers["sure_all"] <- 0.5 * sure(details / 0.5)
for (level in levels) numbers[paste0("sure_", level)] <- 0.5 * sure(accessD(w, level = level) / 0.5)
numbers["fdr"] <- threshold(w, levels = levels, type = "hard", policy = "fdr", Q = 0.05,
                            dev = function(x) 0.25, return.threshold = TRUE)[1]
numbers["cv"] <- WaveletCV(y, filter.number = 1, family = "DaubExPhase", thresh.type = "soft",
                           tol = 1e-4, verbose = 0, plot.it = FALSE, ll = 3)$xvthresh
for (value in c(0.3, 0.8)) {
  numbers[paste0("cv_error_", value)] <- rsswav(y, value, 1, "DaubExPhase", "soft", ll = 3)$ssq
}

# Kovac and Silverman. These ends make both packages choose the same grid.
m <- 200
u <- c(0.5 / m, sort(runif(m - 2, 0.5 / m, 1 - 0.5 / m)), 1 - 0.5 / m)
v <- sin(6 * u) + (u > 0.6) + rnorm(m, sd = 0.2)
grid <- makegrid(u, v, gridn = n)
irregular <- irregwd(grid, filter.number = 1, family = "DaubExPhase")
curves$gridded <- grid$gridy
curves$variance <- c(unlist(lapply(7:0, function(level) accessc(irregular, level))), NA)
curves$u <- c(u, rep(NA, n - m))
curves$v <- c(v, rep(NA, n - m))

write.csv(format(curves, digits = 15, trim = TRUE), "curves.csv", row.names = FALSE, quote = FALSE)
write.csv(data.frame(name = names(numbers), value = format(numbers, digits = 15)), "numbers.csv",
          row.names = FALSE, quote = FALSE)
