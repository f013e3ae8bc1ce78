# Data cloning in JAGS: one chain, run until every parameter has the wanted effective sample size.
# If the time limit comes first, the time is scaled up from the effective sample size reached.
# Arguments: table, family, clones, effective sample size, time limit in seconds. Prints JSON.
suppressMessages(library(rjags))
arguments <- commandArgs(trailingOnly = TRUE)
table <- read.csv(arguments[1])
table <- table[order(table$time, table$area), ]
clones <- as.integer(arguments[3])
areas <- length(unique(table$area))
cloned <- function(column) matrix(column, nrow = areas)[rep(seq_len(areas), clones), ]

observation <- if (arguments[2] == "normal") {
  "y[i, t] ~ dnorm(v[i] + u[i, t], 1 / size[i, t])"
} else {
  "y[i, t] ~ dbin(ilogit(v[i] + u[i, t]), size[i, t])"
}
# The area effects are centred on the intercept, which then mixes well.
code <- sprintf("model {
  for (i in 1:rows) {
    v[i] ~ dnorm(Intercept, precision_v)
    u[i, 1] ~ dnorm(0, precision_e * (1 - rho^2))
    for (t in 2:periods) { u[i, t] ~ dnorm(rho * u[i, t - 1], precision_e) }
    for (t in 1:periods) { %s }
  }
  Intercept ~ dnorm(0, 0.001)
  precision_v ~ dgamma(0.001, 0.001)
  precision_e ~ dgamma(0.001, 0.001)
  rho ~ dunif(-1, 1)
  sigma2_v <- 1 / precision_v
  sigma2_e <- 1 / precision_e
}", observation)
y <- cloned(table$y)
data <- list(y = y, size = cloned(table$size), rows = nrow(y), periods = ncol(y))
start <- list(precision_v = 1, precision_e = 1, .RNG.name = "base::Mersenne-Twister", .RNG.seed = 1)

elapsed <- function() proc.time()[["elapsed"]]
began <- elapsed()
model <- jags.model(textConnection(code), data, start, n.adapt = 500, quiet = TRUE)
update(model, 500, progress.bar = "none")
warm_up <- elapsed() - began
wanted <- as.numeric(arguments[4])
seconds <- 0
draws <- NULL
repeat {
  began <- elapsed()
  batch <- coda.samples(
    model, c("Intercept", "sigma2_v", "sigma2_e", "rho"), max(1000, NROW(draws) %/% 20),
    progress.bar = "none"
  )
  seconds <- seconds + elapsed() - began
  draws <- rbind(draws, as.matrix(batch))
  ess <- min(effectiveSize(draws))
  if (ess >= wanted || seconds > as.numeric(arguments[5])) break
}
result <- list(
  seconds = warm_up + seconds * wanted / ess,
  ess = ess,
  version = as.character(jags.version()),
  estimate = as.list(colMeans(draws)),
  se = as.list(sqrt(clones * apply(draws, 2, var)))
)
cat(jsonlite::toJSON(result, auto_unbox = TRUE, digits = 10))
