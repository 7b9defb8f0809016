// Centred, since ten rows a group pin each one's effects down.
data { int N, J; array[N] int group; vector[N] x, y; }
transformed data {
  array[N] int g;
  for (i in 1:N) g[i] = group[i] + 1;
}
parameters { vector[2] mu; vector<lower=0>[2] tau; cholesky_factor_corr[2] L; real<lower=0> sigma; array[J] vector[2] b; }
model {
  vector[J] intercept = to_vector(b[:, 1]), slope = to_vector(b[:, 2]);
  mu ~ normal(0, 5);
  tau ~ normal(0, 2);
  L ~ lkj_corr_cholesky(2);
  sigma ~ normal(0, 2);
  b ~ multi_normal_cholesky(mu, diag_pre_multiply(tau, L));
  y ~ normal(intercept[g] + slope[g] .* x, sigma);
}
