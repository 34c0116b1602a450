# Times glmnet for bench/outside.py, which describes the exchange.

suppressMessages({library(Matrix); library(glmnet)})
glmnet.control(fdev = 0, devmax = 1)  # Or else a path ends early.

FAMILIES <- c(squared = "gaussian", logistic = "binomial", multinomial = "multinomial",
              poisson = "poisson", multi_task = "mgaussian")

read <- function(folder, name) {
  path <- file.path(folder, name)
  if (file.exists(path)) readBin(path, "double", file.size(path) / 8)
}

load_features <- function(folder) {
  shape <- as.integer(read(folder, "shape"))
  if (file.exists(file.path(folder, "X"))) return(matrix(read(folder, "X"), shape[1]))
  new("dgCMatrix", x = read(folder, "data"), i = as.integer(read(folder, "indices")),
      p = as.integer(read(folder, "indptr")), Dim = shape)
}

solve_path <- function(x, y, offset, folds, alphas, loss, l1_ratio, intercept, tol) {
  # For one target of least squares glmnet scales y to unit size, which weakens its ridge.
  size <- if (loss == "squared") sqrt(mean((y - intercept * mean(y))^2)) else 1
  total <- l1_ratio + size * (1 - l1_ratio)
  settings <- list(quote(x), quote(y), family = FAMILIES[[loss]], offset = quote(offset),
                   alpha = l1_ratio / total, lambda = total * alphas, standardize = FALSE,
                   intercept = intercept)
  limits <- list(thresh = tol, maxit = 1e9)
  has_control <- "control" %in% names(formals(glmnet))
  settings <- c(settings, if (has_control) list(control = limits) else limits)
  if (is.null(folds)) return(do.call(glmnet, settings))
  do.call(cv.glmnet, c(settings, list(foldid = folds + 1)))$glmnet.fit
}

answer <- function(folder, x, loss, l1_ratio, intercept, tol) {
  y <- read(folder, "y")
  if (loss == "multi_task") y <- matrix(y, nrow(x))
  if (loss == "multinomial") y <- factor(y)
  offset <- read(folder, "offset")
  folds <- read(folder, "folds")
  alphas <- read(folder, "alphas")
  start <- Sys.time()
  fit <- suppressWarnings(solve_path(x, y, offset, folds, alphas, loss, l1_ratio, intercept, tol))
  seconds <- as.numeric(Sys.time() - start, units = "secs")
  outputs <- if (is.list(fit$beta)) fit$beta else list(fit$beta)
  entries <- do.call(rbind, lapply(seq_along(outputs), function(k) {
    found <- summary(outputs[[k]])
    cbind((found$j - 1) * length(outputs) + k - 1, found$i - 1, found$x)
  }))
  writeBin(as.double(entries), file.path(folder, "coefs"))
  writeBin(as.double(as.matrix(fit$a0)), file.path(folder, "intercepts"))
  if (length(fit$lambda) == length(alphas)) seconds else NaN
}

# R compiles a function, and finds its methods, during the first calls.
for (loss in names(FAMILIES)) {
  y <- if (loss == "multi_task") cbind(1:30, 1:30 %% 3) else 1:30 %% 2
  for (x in list(diag(30), sparseMatrix(1:30, 1:30, x = 1))) {
    suppressWarnings(solve_path(x, y, NULL, 1:30 %% 3, c(0.1, 0.05), loss, 0.5, TRUE, 1e-5))
  }
}

requests <- file("stdin", "r")
loaded <- ""
finished <- NULL
cat("ready\n")
while (length(line <- readLines(requests, 1))) {
  request <- strsplit(line, "\t")[[1]]
  if (request[1] != loaded) x <- load_features(loaded <- request[1])
  call <- function() {
    answer(loaded, x, request[2], as.double(request[3]), request[4] == "1", as.double(request[7]))
  }
  # A child can be ended, but pays for the pages that it touches. So a repeat runs in this process.
  if (identical(finished, list(line, read(loaded, "alphas")))) {
    seconds <- call()
  } else {
    child <- parallel::mcparallel(call())
    seconds <- parallel::mccollect(child, wait = FALSE, timeout = as.double(request[8]) + 0.1)[[1]]
    if (is.null(seconds)) {
      tools::pskill(child$pid, tools::SIGKILL)
      suppressWarnings(parallel::mccollect(child))
      seconds <- Inf
    } else if (is.numeric(seconds)) {
      finished <- list(line, read(loaded, "alphas"))
    } else {
      message(seconds)
      seconds <- NaN
    }
  }
  cat(seconds, "\n")
}
