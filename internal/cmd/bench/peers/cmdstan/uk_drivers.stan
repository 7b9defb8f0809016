// The seasonal effects hardly change, so their steps are non-centred. The level is its mean plus a centred walk, and its
// bounds fall on that mean. The data pin down the mean plus beta times the mean of x, so that sum is sampled for beta.
data { int n; vector[n] y, x, w; }
transformed data {
  real low = mean(y) - 3 * sd(y), high = mean(y) + 3 * sd(y), mean_x = mean(x);
  matrix[n, 2] X = append_col(x, w);
}
parameters {
  real<offset=mean(y), multiplier=0.1> overall;
  real lambda;
  vector<lower=0>[3] gap;
  vector[11] first;
  vector[n - 11] steps;
  sum_to_zero_vector[n] walk;
  real<lower=low - 0.1 * min(walk), upper=high - 0.1 * max(walk)> level;
}
transformed parameters {
  real beta = (overall - level) / mean_x;
  vector[3] sigma = cumulative_sum(gap);
  // The copy keeps the optimiser from storing the walk in a form that min and max do not take.
  vector[n] mu = level + 0.1 * to_vector(to_array_1d(walk)), seasonal;
  seasonal[1:11] = first;
  seasonal[12] = gap[1] * steps[1] - sum(first);
  // The sums of two successive years differ by one month at each end.
  for (t in 13:n) seasonal[t] = seasonal[t - 12] + gap[1] * (steps[t - 11] - steps[t - 12]);
}
model {
  sigma ~ student_t(4, 0, 1);
  steps ~ std_normal();
  mu[2:n] ~ normal(mu[1:n - 1], sigma[2]);
  y ~ normal_id_glm(X, mu + seasonal, [beta, lambda]', sigma[3]);
}
