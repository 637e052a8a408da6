# Remakes scales_data.csv and scales_waveslim.csv. Run from this folder.
suppressMessages(library(waveslim))
set.seed(3)
a <- arima.sim(list(ar = 0.6), 333)
d <- round(data.frame(a = as.numeric(a), b = cumsum(rnorm(333)) / 4 + as.numeric(a) + rt(333, 5)), 4)
rows <- NULL
for (filter in c("haar", "d4", "la8", "la16")) {
  w <- lapply(d, function(x) brick.wall(modwt(x, filter, 4), filter))
  rows <- rbind(rows, data.frame(
    filter, scale = 1:4,
    a = wave.variance(w$a)[1:4, 1], b = wave.variance(w$b)[1:4, 1],
    correlation = suppressWarnings(wave.correlation(w$a, w$b, 333))[1:4, 1],
    count = sapply(w$a[1:4], function(x) sum(!is.na(x))),
    component = sapply(mra(d$b, filter, 4, "modwt", "reflection")[1:4], `[`, 20)
  ))
}
write.csv(d, "scales_data.csv", row.names = FALSE)
write.csv(rows, "scales_waveslim.csv", row.names = FALSE, quote = FALSE)
