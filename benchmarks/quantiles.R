# Times rq.fit for quantiles.py, and prints the best time and then the coefficients.
# Arguments: a file of doubles (the outcome, then each column), its rows and terms, the method,
# the most rounds, the seconds after which no round starts, and the quantiles.

suppressMessages(library(quantreg))
arguments <- commandArgs(trailingOnly = TRUE)
rows <- as.integer(arguments[2])
terms <- as.integer(arguments[3])
method <- arguments[4]
rounds <- as.integer(arguments[5])
patience <- as.numeric(arguments[6])
quantiles <- as.numeric(arguments[-(1:6)])

columns <- matrix(readBin(arguments[1], "double", rows * (terms + 1)), rows)
outcome <- columns[, 1]
design <- columns[, -1]

# pfn draws a subsample, and warns whenever it has to draw a larger one.
set.seed(1)
fit <- function(tau) suppressWarnings(rq.fit(design, outcome, tau, method = method))$coefficients

invisible(fit(quantiles[1]))
times <- c()
while (length(times) < rounds && sum(times) < patience) {
  invisible(gc())
  start <- Sys.time()
  coefficients <- sapply(quantiles, fit)
  times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
}
cat(sprintf("%.17g", c(min(times), coefficients)), sep = "\n")
