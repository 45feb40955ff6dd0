# Times an installed copy of the R package marked on one workload. Called by speed.py as
#   Rscript time_marked.R WARM_UP.csv DATA.csv STATES REPEATS NAME=FORMULA ...
suppressMessages(library(marked))
arguments <- commandArgs(trailingOnly = TRUE)
states <- strsplit(arguments[3], "")[[1]]
pairs <- strsplit(arguments[-(1:4)], "=")
formulas <- setNames(lapply(pairs, function(x) list(formula = as.formula(x[2]))), sapply(pairs, `[`, 1))

timed <- function(path) {
  frame <- read.csv(path, colClasses = c(ch = "character"))
  kind <- if (length(states) > 1) list(model = "MSCJS", strata.labels = states) else list(model = "CJS")
  options <- c(kind, list(model.parameters = formulas, use.tmb = TRUE, hessian = TRUE, clean = FALSE))
  seconds <- system.time(capture.output(fit <- suppressMessages(do.call(crm, c(list(frame), options)))))
  c(seconds[["elapsed"]], fit$results$neg2lnl)
}

invisible(timed(arguments[1]))
results <- replicate(as.integer(arguments[4]), timed(arguments[2]))
status <- if (file.exists("/proc/self/status")) readLines("/proc/self/status") else "VmHWM: NaN"
megabytes <- as.numeric(strsplit(grep("VmHWM", status, value = TRUE), "\\s+")[[1]][2]) / 1024
cat("\n", median(results[1, ]), megabytes, sprintf("%.4f", results[2, 1]), "\n")
