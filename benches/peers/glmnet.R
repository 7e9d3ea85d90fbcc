# Runs glmnet on the files in the working directory, writes `result`, and prints the seconds.
suppressMessages(library(glmnet))
given <- as.list(as.numeric(commandArgs(trailingOnly = TRUE)))
names(given) <- c("rows", "columns", "points", "l1", "lower", "upper", "tol")
read <- function(name, type = "double") readBin(name, type, file.size(name))

x <- if (file.exists("indptr")) {
  Matrix::sparseMatrix(
    i = read("indices", "integer"), p = read("indptr", "integer"), x = read("values"),
    dims = c(given$rows, given$columns), index1 = FALSE
  )
} else {
  matrix(read("values"), given$rows)
}
vectors <- split(read("vectors"), rep(1:3, c(given$rows, given$rows, given$points)))
glmnet.control(fdev = 0, devmax = 1)
options <- list(
  x, vectors[[1]], lambda = vectors[[3]], alpha = given$l1, thresh = given$tol, maxit = 1e8,
  lower.limits = given$lower, upper.limits = given$upper, intercept = FALSE, standardize = FALSE
)
solve <- function(x, y, ...) {
  if (any(vectors[[2]] > 0)) cv.glmnet(x, y, foldid = vectors[[2]], ...)$cvm else glmnet(x, y, ...)$beta
}
seconds <- system.time(result <- do.call(solve, options))[["elapsed"]]
writeBin(as.vector(result), "result")
cat(seconds)
