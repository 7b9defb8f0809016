// The means and scales are measured from the data's quantiles, so that no chain starts by a lesser mode.
data { int N, K; vector[N] y; }
transformed data {
  vector[K] guess;
  for (k in 1:K) guess[k] = quantile(y, (k - 0.5) / K);
  vector[K - 1] log_gap = log(guess[2:K] - guess[1:K - 1]);
}
parameters {
  simplex[K] w;
  real<offset=guess[1], multiplier=0.2> first;
  vector<offset=log_gap, multiplier=0.05>[K - 1] gap;
  vector<multiplier=0.1>[K] log_s;
}
transformed parameters { vector[K] m = cumulative_sum(append_row(first, exp(gap))), s = exp(log_s); }
model {
  vector[K] peak = log(w) - log_s;
  w ~ dirichlet(rep_vector(2, K));
  target += normal_lpdf(m | 0, 10) + sum(gap);
  log_s ~ normal(0, 0.5);
  for (i in 1:N) target += log_sum_exp(peak - 0.5 * square((y[i] - m) ./ s));
}
