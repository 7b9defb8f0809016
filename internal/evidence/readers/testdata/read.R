# Prints "reader heading mean ess" for each variable in the files of some chains.
chains <- lapply(commandArgs(trailingOnly = TRUE), read.csv, comment.char = "#")
draws <- posterior::as_draws_list(chains)
s <- posterior::summarise_draws(draws, "mean", "ess_bulk")
cat(sprintf("posterior %s %.17g %.17g\n", s$variable, s$mean, s$ess_bulk), sep = "")
