data { int N, J; array[N] int county_idx; vector[N] floor_measure, log_radon; }
transformed data {
  array[N] int g = county_idx;
  vector[N] predictor = floor_measure, response = log_radon;
  #include groups.part
}
parameters { real<lower=0> sigma_y, sigma_alpha, sigma_beta; real mu_alpha, mu_beta; vector[J] alpha_raw, beta_raw; }
model {
  vector[J] beta = mu_beta + sigma_beta * beta_raw;
  vector[J] gap = mean_y - mu_alpha - sigma_alpha * alpha_raw - beta .* mean_x;
  real squares = dot_product(count, square(gap)) + yy + dot_product(xx, square(beta)) - 2 * dot_product(xy, beta);
  [sigma_y, sigma_alpha, sigma_beta] ~ std_normal();
  [mu_alpha, mu_beta] ~ normal(0, 10);
  alpha_raw ~ std_normal();
  beta_raw ~ std_normal();
  target += -N * log(sigma_y) - squares / (2 * square(sigma_y));
}
