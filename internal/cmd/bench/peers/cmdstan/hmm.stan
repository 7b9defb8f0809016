data { int N; row_vector[N] y; }
parameters { positive_ordered[2] mu; simplex[2] theta1, theta2; }
model {
  mu ~ normal([3, 10], 1);
  target += -normal_lccdf(mu[1] | 10, 1);
  target += hmm_marginal(-0.5 * square(append_row(y - mu[1], y - mu[2])), append_row(theta1', theta2'), [0.5, 0.5]');
}
