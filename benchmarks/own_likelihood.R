# Times optim on the models of likelihoods.py. Arguments: model, folder, replications, form. Prints one line of JSON.
# The folder has a file of doubles for each array of the data. Every parameter is a logarithm or a logit.
args <- commandArgs(TRUE)
count <- as.integer(args[3])
arrays <- sapply(list.files(args[2]), simplify = FALSE, function(name) {
  path <- file.path(args[2], name)
  matrix(readBin(path, "double", file.size(path) / 8), ncol = count)
})

# Minus the log-likelihoods of one data set, with the formulas of likelihoods.py.
written <- list(
  step_stress = function(u, d) {
    p <- exp(u)
    exposure <- pmin(d$time, d$change) / p[2] + pmax(d$time - d$change, 0) / p[3]
    log_hazard <- log(p[1] / ifelse(d$time > d$change, p[3], p[2])) + (p[1] - 1) * log(exposure)
    -sum(d$failed * log_hazard - exposure^p[1])
  },
  records = function(u, d) {
    p <- exp(u)
    z <- d$record / p[2]
    z[length(z)]^p[1] - sum(log(p[1] / p[2]) + (p[1] - 1) * log(z))
  },
  ranked_set = function(u, d) {
    p <- exp(u)
    -sum(dweibull(d$x, p[1], p[2], TRUE) + d$below * log(pweibull(d$x, p[1], p[2])) +
      d$above * pweibull(d$x, p[1], p[2], FALSE, TRUE))
  },
  shocks = function(u, d) {
    k <- exp(u[1])
    r <- exp(u[2:4])
    late <- pmax(d$x, d$y)
    rates <- ifelse(d$x < d$y, r[1] * (r[2] + r[3]), r[2] * (r[1] + r[3]))
    hazards <- ifelse(d$x == d$y, r[3], rates * k * late^(k - 1)) * k * pmin(d$x, d$y)^(k - 1)
    -sum(log(hazards) - r[1] * d$x^k - r[2] * d$y^k - r[3] * late^k)
  },
  risks = function(u, d) {
    r <- exp(u)
    own <- r[d$cause + 1]
    -sum(log(own * exp(2 * own * d$time) * (exp(2 * r[1] * d$time) + exp(2 * r[2] * d$time) - 1)^-1.5))
  },
  frailty = function(u, d) {
    p <- exp(u)
    z <- matrix(d$time, 3) / p[2]
    failed <- matrix(d$failed, 3)
    earlier <- lower.tri(diag(3)) %*% failed
    log_hazard <- log(p[1] / p[2]) + (p[1] - 1) * log(z) + log1p(p[3] * earlier)
    sum((1 / p[3] + colSums(failed)) * log1p(p[3] * colSums(z^p[1]))) - sum(failed * log_hazard)
  },
  discrete_weibull = function(u, d) {
    this <- d$count^exp(u[2]) * log(plogis(u[1]))
    -sum(this + log(-expm1((d$count + 1)^exp(u[2]) * log(plogis(u[1])) - this)))
  }
)

# The same, simplified by hand. Each does all that no parameter enters, and gives the start and the function.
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
  if (args[4] == "written") problem[[2]] <- function(u) written[[args[1]]](u, d)
  found <- suppressWarnings(optim(problem[[1]], problem[[2]], hessian = TRUE))
  found$par
}
best <- Inf
for (round in 1:3) best <- min(best, sum(system.time(answers <- sapply(inputs, fit))[1:2]))
cat(sprintf(
  '{"rate": %.6g, "version": "R %s", "answers": [%s]}\n', count / best, getRversion(),
  paste(sprintf("%.12g", answers), collapse = ",")
))
