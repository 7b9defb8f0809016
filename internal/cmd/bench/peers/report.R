# What the Stan and JAGS scripts share.
seed <- as.integer(Sys.getenv("SEED", "1"))
cpu <- function() sum(proc.time()[-3])  # includes the compiler's processes

# x holds draws by iteration, chain and parameter.
report <- function(x, seconds, ...) {
  ess <- min(apply(x, 3, posterior::ess_bulk))
  cat(jsonlite::toJSON(list(ess_per_s = ess / seconds, ms_to_1000 = 1e6 * seconds / ess,
                            mean = as.list(apply(x, 3, mean)), ...),
                       auto_unbox = TRUE, digits = 8), "\n", sep = "")
}
