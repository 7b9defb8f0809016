// The log odds of the components are quadratic in y. So the likelihood is the first component's, which has sufficient
// statistics, over the probability of that component, which is a fused logistic regression.
data { int N; vector[N] y; }
transformed data {
  matrix[N, 2] powers = append_col(y, square(y));
  array[N] int first = zeros_int_array(N);
  real mean_y = mean(y), yy = dot_self(y - mean_y);
}
parameters { ordered[2] mu; vector<lower=0>[2] sigma; real<lower=0, upper=1> theta; }
model {
  real p1 = inv_square(sigma[1]), p2 = inv_square(sigma[2]);
  real odds = log(sigma[1] / sigma[2]) - logit(theta) + 0.5 * (p1 * square(mu[1]) - p2 * square(mu[2]));
  mu ~ normal(0, 2);
  sigma ~ normal(0, 2);
  theta ~ beta(5, 5);
  target += N * log(theta / sigma[1]) - 0.5 * p1 * (yy + N * square(mean_y - mu[1]));
  target += -bernoulli_logit_glm_lpmf(first | powers, odds, [p2 * mu[2] - p1 * mu[1], 0.5 * (p1 - p2)]');
}
generated quantities { real gap = mu[2] - mu[1]; }
