// The means and scales are measured from the data's quantiles, so that no chain starts by a lesser mode.
data { int N, K; vector[N] y; }
transformed data {
  vector[K] guess;
  for (k in 1:K) guess[k] = quantile(y, (k - 0.5) / K);
  vector[K - 1] log_gap = log(guess[2:K] - guess[1:K - 1]);
  matrix[N, 3] powers = append_col(ones_vector(N), append_col(y, square(y)));
}
parameters {
  simplex[K] w;
  real<offset=guess[1], multiplier=0.2> first;
  vector<offset=log_gap, multiplier=0.05>[K - 1] gap;
  vector<multiplier=0.1>[K] log_s;
}
transformed parameters { vector[K] m = cumulative_sum(append_row(first, exp(gap))), s = exp(log_s); }
model {
  vector[K] p = inv_square(s);
  // A component's log density is quadratic in y.
  matrix[3, K] quadratic = append_col(log(w) - log_s - 0.5 * p .* square(m), append_col(p .* m, -0.5 * p))';
  w ~ dirichlet(rep_vector(2, K));
  target += normal_lpdf(m | 0, 10) + sum(gap);
  log_s ~ normal(0, 0.5);
  target += sum(log(exp(powers * quadratic) * ones_vector(K)));
}
