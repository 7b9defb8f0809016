data { int N, Npts; array[Npts] int rat; vector[Npts] x, y; real xbar; }
transformed data {
  int J = N;
  array[Npts] int g = rat;
  vector[Npts] predictor = x - xbar, response = y;
  #include groups.part
}
parameters {
  real<offset=mean(y)> mu_alpha;
  real mu_beta;
  real<lower=0> sigma_y, sigma_alpha, sigma_beta;
  vector<offset=mean_y>[N] alpha;
  vector[N] beta;
}
model {
  real squares = dot_product(count, square(mean_y - alpha - beta .* mean_x)) + yy + dot_product(xx, square(beta))
                 - 2 * dot_product(xy, beta);
  [mu_alpha, mu_beta] ~ normal(0, 100);
  alpha ~ normal(mu_alpha, sigma_alpha);
  beta ~ normal(mu_beta, sigma_beta);
  target += -Npts * log(sigma_y) - squares / (2 * square(sigma_y));
}
