# Times R's survival package. Arguments: peer, family, folder, replications, n. Prints one line of JSON.
suppressMessages(library(survival))
args <- commandArgs(TRUE)
family <- args[2]
count <- as.integer(args[4])
n <- as.integer(args[5])
column <- function(name) matrix(readBin(file.path(args[3], name), "double", count * n), n)
lower <- column("lower")
upper <- column("upper")

if (args[1] == "survreg") {
  inputs <- lapply(1:count, function(i) data.frame(
    l = ifelse(lower[, i] == 0, NA, lower[, i]), u = ifelse(is.finite(upper[, i]), upper[, i], NA)
  ))
  fit <- function(d) {
    f <- survreg(Surv(l, u, type = "interval2") ~ 1, d, dist = family)
    c(f$coefficients, f$scale)
  }
} else {
  # The bare fitter is handed its logarithms and status codes for free.
  inputs <- lapply(1:count, function(i) {
    l <- lower[, i]
    u <- upper[, i]
    status <- ifelse(l == u, 1, ifelse(u == Inf, 0, ifelse(l == 0, 2, 3)))
    time <- log(ifelse(status == 2, u, l))
    if (any(status == 3)) cbind(time, ifelse(status == 3, log(u), 1), status) else cbind(time, status)
  })
  x <- matrix(1, n, 1)
  offset <- rep(0, n)
  control <- survreg.control()
  law <- survreg.distributions[[survreg.distributions[[family]]$dist]]
  fit <- function(y) {
    f <- survreg.fit(x, y, NULL, offset, NULL, control, law, 0, 1, 0)
    c(f$coefficients[1], exp(f$coefficients[2]))
  }
}

now <- function() as.numeric(Sys.time())
began <- now()
invisible(fit(inputs[[1]]))
first <- now() - began
best <- Inf
for (round in 1:(if (first > 1) 1 else 5)) {
  began <- now()
  answers <- vapply(inputs, fit, numeric(2))
  best <- min(best, now() - began)
}
cat(sprintf(
  '{"rate": %.6g, "first_s": %.6g, "version": "%s, R %s", "answers": [%s]}\n', count / best, first,
  packageVersion("survival"), getRversion(), paste(sprintf("[%.12g, %.12g]", answers[1, ], answers[2, ]), collapse = ",")
))
