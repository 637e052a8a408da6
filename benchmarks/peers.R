# Serves the R peers to the Python benchmarks. Each line of input is "<peer> <file>", where the
# file holds t and then y as doubles. The reply is the seconds that the fit took, and the fitted
# values replace the file.
available <- function(package) suppressMessages(requireNamespace(package, quietly = TRUE))
packages <- Filter(available, c("wavethresh", "waveslim", "mgcv"))
for (package in packages) suppressMessages(library(package, character.only = TRUE))

fine_levels <- function(y) 3:(log2(length(y)) - 1)
universal <- function(finest, y) median(abs(finest)) / 0.6745 * sqrt(2 * log(length(y)))

peers <- list(
  wavethresh_soft = function(t, y) {
    wr(threshold(wd(y, 8, "DaubLeAsymm"), levels = fine_levels(y), policy = "universal"))
  },
  wavethresh_invariant = function(t, y) {
    w <- wst(y, 8, "DaubLeAsymm")
    value <- universal(accessD(w, level = max(fine_levels(y))), y)
    AvBasis(threshold(w, levels = fine_levels(y), type = "hard", policy = "manual", value = value))
  },
  wavethresh_bayes = function(t, y) {
    wr(threshold(wd(y, 8, "DaubLeAsymm", bc = "periodic"), policy = "BayesThresh"))
  },
  waveslim_modwt = function(t, y) {
    depth <- length(fine_levels(y))
    imodwt(universal.thresh.modwt(modwt(y, "la16", depth), depth, hard = TRUE))
  },
  mgcv_default = function(t, y) fitted(gam(y ~ s(t), method = "REML")),
  mgcv_adaptive = function(t, y) {
    fit <- bam(y ~ s(t, bs = "ad", k = min(80, length(y) %/% 3)))
    summary(fit)
    fitted(fit)
  }
)

cat(packages, "\n")
input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  peer <- sub(" .*", "", line)
  path <- sub("^[^ ]* ", "", line)
  values <- matrix(readBin(path, "double", file.size(path) / 8), ncol = 2)
  start <- Sys.time()
  capture.output(fitted <- tryCatch(
    suppressWarnings(peers[[peer]](values[, 1], values[, 2])),
    error = function(error) rep(NA, nrow(values))
  ))
  seconds <- as.numeric(Sys.time() - start, units = "secs")
  writeBin(as.double(fitted), path)
  cat(seconds, "\n")
  flush(stdout())
}
