data { int I, J; array[I, J] int y; }
parameters {
  real<lower=0> sigma_theta, sigma_a, sigma_b;
  real mu_b;
  vector<multiplier=sigma_theta>[J] theta;
  vector<multiplier=sigma_a>[I] log_a;
  vector<offset=mu_b, multiplier=sigma_b>[I] b;
}
transformed parameters { vector[I] a = exp(log_a); }
model {
  [sigma_theta, sigma_a, sigma_b] ~ cauchy(0, 2);
  mu_b ~ normal(0, 5);
  theta ~ normal(0, sigma_theta);
  log_a ~ normal(0, sigma_a);
  b ~ normal(mu_b, sigma_b);
  for (i in 1:I) y[i] ~ bernoulli_logit(a[i] * (theta - b[i]));
}
