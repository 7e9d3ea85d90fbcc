# Runs glmnet on the files in the working directory, writes `result`, and prints the seconds.
suppressMessages(library(glmnet))
family <- commandArgs(trailingOnly = TRUE)[1]
given <- as.list(as.numeric(commandArgs(trailingOnly = TRUE)[-1]))
names(given) <- c("rows", "columns", "points", "l1", "lower", "upper", "tol", "standardised")
read <- function(name, type = "double") readBin(name, type, file.size(name))

x <- if (file.exists("indptr")) {
  Matrix::sparseMatrix(
    i = read("indices", "integer"), p = read("indptr", "integer"), x = read("values"),
    dims = c(given$rows, given$columns), index1 = FALSE
  )
} else {
  matrix(read("values"), given$rows)
}
values <- read("vectors")
vectors <- split(values, rep(1:3, c(length(values) - given$rows - given$points, given$rows, given$points)))
y <- switch(family,
  cox = cbind(time = vectors[[1]], status = read("events")),
  gaussian = ,
  mgaussian = matrix(vectors[[1]], given$rows),
  vectors[[1]]
)
# With no tolerance, it cross-validates with its own defaults.
if (given$tol == 0) {
  seconds <- system.time(fit <- suppressWarnings(cv.glmnet(x, y, family = family, foldid = vectors[[2]])))
  writeBin(fit$cvm, "result")
  cat(seconds[["elapsed"]])
  quit()
}
glmnet.control(fdev = 0, devmax = 1, thresh = given$tol, maxit = 1e8)
options <- list(
  x, y, family = family, lambda = vectors[[3]], alpha = given$l1,
  lower.limits = given$lower, upper.limits = given$upper,
  intercept = given$standardised == 1, standardize = given$standardised == 1
)
if (family == "cox") options$cox.ties <- "breslow"
solve <- function(x, y, ...) {
  if (family == "gaussian" && ncol(y) > 1) return(apply(y, 2, function(own) glmnet(x, own, ...)$beta))
  if (any(vectors[[2]] > 0)) return(cv.glmnet(x, y, foldid = vectors[[2]], ...)$cvm)
  fit <- glmnet(x, y, ...)
  if (given$standardised == 1 && family != "cox") c(fit$beta, list(fit$a0)) else fit$beta
}
# A Cox model warns that it has no intercept.
seconds <- system.time(result <- suppressWarnings(do.call(solve, options)))[["elapsed"]]
if (is.list(result)) result <- do.call(rbind, result)
writeBin(as.vector(result), "result")
cat(seconds)
