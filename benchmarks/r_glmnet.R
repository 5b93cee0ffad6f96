# Fits one task as often as it is asked. r_glmnet.py writes the task into the working directory.
suppressPackageStartupMessages(library(glmnet))
glmnet.control(fdev = 0, devmax = 1, mxit = 1000, mxitnr = 1000)  # a path must not end early

numbers <- function(name) if (file.exists(name)) readBin(name, "double", file.size(name) %/% 8)
words <- commandArgs(trailingOnly = TRUE)
size <- numbers("shape")
y <- drop(matrix(numbers("y"), size[1]))
x <- if (file.exists("indptr")) {
  sparseMatrix(i = numbers("indices"), p = numbers("indptr"), x = numbers("entries"), dims = size, index1 = FALSE)
} else {
  matrix(numbers("entries"), size[1])
}
settings <- list(
  family = words[1], type.multinomial = words[2], intercept = as.logical(words[3]), offset = numbers("offset"),
  lambda = numbers("lambda"), alpha = numbers("alpha"), lower.limits = numbers("lower"),
  upper.limits = numbers("upper"), standardize = FALSE, maxit = 1e7
)

# Each line is a threshold to fit to, or "save". Each gets an empty line once it is done.
requests <- file("stdin", open = "r")
while (length(request <- readLines(requests, n = 1))) {
  if (request == "save") {
    blocks <- coef(fit)
    writeBin(as.vector(as.matrix(if (is.list(blocks)) do.call(rbind, blocks) else blocks)), "coefficients")
  } else {
    fit <- do.call(glmnet, c(list(quote(x), quote(y), thresh = as.numeric(request)), settings))
  }
  writeLines("")
  flush(stdout())
}
