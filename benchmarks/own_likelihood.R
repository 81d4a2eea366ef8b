# Times optim on the models of likelihoods.py. Arguments: model, folder, replications. Prints one line of JSON.
# The folder has a file of doubles for each array of the data. Every parameter is a logarithm or a logit.
args <- commandArgs(TRUE)
count <- as.integer(args[3])
arrays <- sapply(list.files(args[2]), simplify = FALSE, function(name) {
  path <- file.path(args[2], name)
  matrix(readBin(path, "double", file.size(path) / 8), ncol = count)
})

# Each takes one data set, does all that no parameter enters, and gives the start and minus the log-likelihood.
models <- list(
  step_stress = function(d) {
    early <- pmin(d$time, d$change)
    late <- d$time - early
    after <- sum(d$failed * (late > 0))
    failures <- sum(d$failed)
    list(c(0, 0, 0), function(u) {
      shape <- exp(u[1])
      logs <- log(early / exp(u[2]) + late / exp(u[3]))
      sum(exp(shape * logs) - (shape - 1) * d$failed * logs) - failures * (u[1] - u[2]) + after * (u[3] - u[2])
    })
  },
  records = function(d) {
    logs <- log(d$record)
    n <- length(logs)
    list(c(0, logs[1]), function(u) {
      shape <- exp(u[1])
      exp(shape * (logs[n] - u[2])) - sum(u[1] - u[2] + (shape - 1) * (logs - u[2]))
    })
  },
  ranked_set = function(d) {
    logs <- log(d$x)
    list(c(0, mean(logs)), function(u) {
      w <- exp(u[1]) * (logs - u[2])
      spent <- exp(w)
      -sum(u[1] + w - (1 + d$above) * spent + d$below * log(-expm1(-spent)))
    })
  },
  shocks = function(d) {
    x <- log(d$x)
    y <- log(d$y)
    kinds <- c(sum(x < y), sum(x > y), sum(x == y))
    logs <- sum(x + y * (x != y))
    list(c(0, 0, 0, 0), function(u) {
      shape <- exp(u[1])
      r <- exp(u[2:4])
      a <- exp(shape * x)
      b <- exp(shape * y)
      sum(r[1] * a + r[2] * b + r[3] * pmax.int(a, b)) - sum(kinds * c(2, 2, 1)) * u[1] - shape * logs -
        sum(kinds * log(c(r[1] * (r[2] + r[3]), r[2] * (r[1] + r[3]), r[3])))
    })
  },
  risks = function(d) {
    own <- d$cause + 1
    list(c(0, 0), function(u) {
      r <- 2 * exp(u)
      -sum(u[own] + r[own] * d$time - 1.5 * log(exp(r[1] * d$time) + exp(r[2] * d$time) - 1))
    })
  },
  frailty = function(d) {
    logs <- matrix(log(d$time), 3)
    each <- colSums(matrix(d$failed, 3))
    more <- c(sum(each > 1), sum(each > 2))
    list(c(0, 0, 0), function(u) {
      v <- exp(u[3])
      w <- exp(u[1]) * (logs - u[2])
      sum((1 / v + each) * log1p(v * .colSums(exp(w), 3, length(each)))) - sum(d$failed * (u[1] + w)) -
        sum(more * log1p(v * 1:2))
    })
  },
  discrete_weibull = function(d) {
    list(c(0, 0), function(u) {
      rate <- plogis(u[1], log.p = TRUE)
      this <- d$count^exp(u[2]) * rate
      -sum(this + log(-expm1((d$count + 1)^exp(u[2]) * rate - this)))
    })
  }
)

inputs <- lapply(1:count, function(i) lapply(arrays, function(x) x[, i]))
fit <- function(d) {
  problem <- models[[args[1]]](d)
  found <- suppressWarnings(optim(problem[[1]], problem[[2]], hessian = TRUE))
  found$par
}
best <- Inf
for (round in 1:3) best <- min(best, sum(system.time(answers <- sapply(inputs, fit))[1:2]))
cat(sprintf(
  '{"rate": %.6g, "version": "R %s", "answers": [%s]}\n', count / best, getRversion(),
  paste(sprintf("%.12g", answers), collapse = ",")
))
