# Times optim on a hand-written likelihood, or flexsurv. Prints one line of JSON.
# Arguments: peer, family, folder, replications, n, seconds, and the true parameters, at which optim starts.
# The peer "scattered" is optim, from starts that have standard normal noise added.
args <- commandArgs(TRUE)
count <- as.integer(args[4])
n <- as.integer(args[5])
truth <- as.numeric(args[-(1:6)])
column <- function(name) matrix(readBin(file.path(args[3], name), "double", count * n), n)
lower <- column("lower")
upper <- column("upper")

# The log density and the survival function, of times t and parameters p.
law <- function(d, s) list(d = d, s = s)
builtin <- function(d, p) law(function(t, q) d(t, q[1], q[2], log = TRUE), function(t, q) p(t, q[1], q[2], FALSE))
shifted <- function(base) law(function(t, p) base$d(t - p[3], p), function(t, p) base$s(t - p[3], p))
weibull <- builtin(dweibull, pweibull)
lognormal <- builtin(dlnorm, plnorm)
powered <- law(
  function(t, p) log(p[3]) + weibull$d(t, p) + (p[3] - 1) * pweibull(t, p[1], p[2], log.p = TRUE),
  function(t, p) 1 - pweibull(t, p[1], p[2])^p[3]
)
burr <- law(
  function(t, p) { x <- (t / p[2])^p[1]; log(p[1] * p[3] * x / t) - (p[3] + 1) * log1p(x) },
  function(t, p) (1 + (t / p[2])^p[1])^-p[3]
)
special <- function(base, map) law(function(t, p) base$d(t, map(p)), function(t, p) base$s(t, map(p)))
laws <- list(
  exponential = law(function(t, p) -log(p) - t / p, function(t, p) exp(-t / p)),
  weibull = weibull,
  weibull_rate = law(function(t, p) log(p[1] * p[2]) + (p[1] - 1) * log(t) - p[2] * t^p[1], function(t, p) exp(-p[2] * t^p[1])),
  rayleigh = law(function(t, p) log(t / p^2) - t^2 / (2 * p^2), function(t, p) exp(-t^2 / (2 * p^2))),
  lognormal = lognormal,
  loglogistic = special(burr, function(p) c(p, 1)),
  gamma = law(
    function(t, p) dgamma(t, p[1], scale = p[2], log = TRUE),
    function(t, p) pgamma(t, p[1], scale = p[2], lower.tail = FALSE)
  ),
  generalized_gamma = law(
    function(t, p) { a <- p[3]^-2; z <- p[3] * (log(t) - p[1]) / p[2]; log(abs(p[3]) / (p[2] * t)) + a * (log(a) + z - exp(z)) - lgamma(a) },
    function(t, p) pgamma(exp(p[3] * (log(t) - p[1]) / p[2]) / p[3]^2, p[3]^-2, lower.tail = p[3] < 0)
  ),
  gompertz = law(function(t, p) log(p[2]) + p[1] * t - p[2] * expm1(p[1] * t) / p[1], function(t, p) exp(-p[2] * expm1(p[1] * t) / p[1])),
  generalized_exponential = law(
    function(t, p) log(p[1] / p[2]) - t / p[2] + (p[1] - 1) * log1p(-exp(-t / p[2])),
    function(t, p) 1 - (1 - exp(-t / p[2]))^p[1]
  ),
  exponentiated_weibull = powered,
  frechet = law(function(t, p) { x <- (t / p[2])^-p[1]; log(p[1] * x / t) - x }, function(t, p) -expm1(-(t / p[2])^-p[1])),
  burr12 = burr,
  lomax = law(function(t, p) log(p[1] / p[2]) - (p[1] + 1) * log1p(t / p[2]), function(t, p) (1 + t / p[2])^-p[1]),
  inverse_gaussian = law(
    function(t, p) log(p[2] / (2 * pi * t^3)) / 2 - p[2] * (t - p[1])^2 / (2 * p[1]^2 * t),
    function(t, p) { r <- sqrt(p[2] / t); pnorm(r * (1 - t / p[1])) - exp(2 * p[2] / p[1]) * pnorm(-r * (1 + t / p[1])) }
  ),
  birnbaum_saunders = law(
    function(t, p) { r <- sqrt(t / p[2]); dnorm((r - 1 / r) / p[1], log = TRUE) + log((r + 1 / r) / (2 * p[1] * t)) },
    function(t, p) { r <- sqrt(t / p[2]); pnorm((1 / r - r) / p[1]) }
  ),
  weibull3 = shifted(weibull),
  lognormal3 = shifted(lognormal),
  pareto = law(function(t, p) log(p[1] / t) + p[1] * log(p[2] / t), function(t, p) pmin(1, p[2] / t)^p[1]),
  weibull_cure = law(function(t, p) log1p(-p[3]) + weibull$d(t, p), function(t, p) p[3] + (1 - p[3]) * weibull$s(t, p)),
  lindley = law(function(t, p) log(p^2 / (1 + p)) + log1p(t) - p * t, function(t, p) (1 + p * t / (1 + p)) * exp(-p * t)),
  maxwell = law(function(t, p) log(sqrt(2 / pi) * t^2 / p^3) - t^2 / (2 * p^2), function(t, p) 2 * (pnorm(-t / p) + t / p * dnorm(t / p))),
  power_lindley = law(
    function(t, p) { x <- t^p[1]; log(p[1] * p[2]^2 / (p[2] + 1) * (1 + x) * x / t) - p[2] * x },
    function(t, p) { x <- p[2] * t^p[1]; (1 + x / (p[2] + 1)) * exp(-x) }
  ),
  chen = law(function(t, p) { x <- t^p[2]; log(p[1] * p[2] * x / t) + x - p[1] * expm1(x) }, function(t, p) exp(-p[1] * expm1(t^p[2]))),
  mo_weibull = law(
    function(t, p) { x <- (p[3] * t)^p[2]; log(p[1] * p[2] * x / t) - x - 2 * log1p((p[1] - 1) * exp(-x)) },
    function(t, p) { s <- exp(-(p[3] * t)^p[2]); p[1] * s / (1 + (p[1] - 1) * s) }
  ),
  modified_weibull = law(
    function(t, p) { x <- p[1] * t^p[2] * exp(p[3] * t); log(x * (p[2] / t + p[3])) - x },
    function(t, p) exp(-p[1] * t^p[2] * exp(p[3] * t))
  ),
  kum_weibull = law(
    function(t, p) { x <- (p[4] * t)^p[3]; g <- -expm1(-x); log(p[1] * p[2] * p[3] * x / t) - x + (p[1] - 1) * log(g) + (p[2] - 1) * log1p(-g^p[1]) },
    function(t, p) (1 - (1 - exp(-(p[4] * t)^p[3]))^p[1])^p[2]
  )
)
name <- args[2]
real <- list(lognormal = 1, lognormal3 = 1, gompertz = 1, generalized_gamma = c(1, 3))[[name]]
bounded <- list(weibull_cure = 3, weibull3 = 3, lognormal3 = 3, pareto = 2)[[name]]

by_optim <- function(l, u) {
  d <- laws[[name]]$d
  s <- laws[[name]]$s
  exact <- l[l == u]
  right <- l[u == Inf & l > 0]
  left <- u[l == 0 & u < Inf]
  within <- l > 0 & l < u & u < Inf
  from <- l[within]
  to <- u[within]
  top <- if (name == "weibull_cure") 1 else min(u)
  loss <- function(x) {
    p <- exp(x)
    if (!is.null(real)) p[real] <- x[real]
    if (!is.null(bounded)) p[bounded] <- top * plogis(x[bounded])
    value <- if (length(exact)) sum(d(exact, p)) else 0
    if (length(right)) value <- value + sum(log(s(right, p)))
    if (length(left)) value <- value + sum(log1p(-s(left, p)))
    if (length(from)) value <- value + sum(log(s(from, p) - s(to, p)))
    -value
  }
  start <- log(abs(truth))
  start[real] <- truth[real]
  start[bounded] <- qlogis(truth[bounded] / top)
  if (args[1] == "scattered") start <- start + rnorm(length(start))
  -optim(start, loss, method = "BFGS", hessian = TRUE)$value
}

by_flexsurv <- function(l, u) {
  times <- survival::Surv(ifelse(l == 0, NA, l), ifelse(u == Inf, NA, u), type = "interval2")
  flexsurv::flexsurvreg(times ~ 1, dist = args[1])$loglik
}

method <- if (args[1] %in% c("optim", "scattered")) by_optim else by_flexsurv
set.seed(0)
if (identical(method, by_flexsurv)) suppressMessages(library(flexsurv))
fit <- function(i) tryCatch(suppressWarnings(method(lower[, i], upper[, i])), error = function(e) NaN)
now <- function() as.numeric(Sys.time())
invisible(lapply(c(1, 1, 1), fit))
found <- c()
began <- now()
while (now() - began < as.numeric(args[6])) found <- c(found, fit(length(found) %% count + 1))
cat(sprintf(
  '{"rate": %.6g, "logliks": [%s]}\n', length(found) / (now() - began),
  paste(ifelse(is.finite(found), sprintf("%.12g", found), "NaN")[seq_len(min(count, length(found)))], collapse = ",")
))
