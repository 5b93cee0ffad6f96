# Cross-validates the task that cv_glmnet.py has written into the working directory.
suppressPackageStartupMessages(library(glmnet))
glmnet.control(fdev = 0, devmax = 1, mxit = 1000)  # a path must not end early

numbers <- function(name) if (file.exists(name)) readBin(name, "double", file.size(name) %/% 8)
family <- commandArgs(trailingOnly = TRUE)[1]
folds <- numbers("folds")
x <- matrix(numbers("A"), length(folds))
y <- if (family == "cox") cbind(time = numbers("y"), status = numbers("events")) else numbers("y")
offset <- numbers("offset")
lambda <- numbers("lambda")
fit <- function(thresh) {
  cv.glmnet(x, y, family = family, offset = offset, lambda = lambda, foldid = folds, standardize = FALSE,
            thresh = thresh, maxit = 1e7)
}

seconds <- median(replicate(3, system.time(fit(1e-7))[["elapsed"]]))  # at its default threshold
# A wide Cox model would take it many minutes at the tighter threshold.
writeBin(c(seconds, fit(if (family == "cox" && ncol(x) > nrow(x)) 1e-9 else 1e-12)$cvm), "answer")
