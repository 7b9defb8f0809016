// Each county's mean is sampled in place of its intercept, in standard errors from the data's.
data { int N, J; array[N] int county_idx; vector[N] floor_measure, log_radon; }
transformed data {
  array[N] int g = county_idx;
  vector[N] predictor = floor_measure, response = log_radon;
  #include groups.part
  vector[J] standard_error = inv_sqrt(count);
}
parameters { real<lower=0> sigma_y; vector[J] z; real<multiplier=inv_sqrt(all_xx)> beta; }
model {
  real squares = dot_self(z) + yy + beta * (beta * all_xx - 2 * all_xy);
  sigma_y ~ std_normal();
  mean_y + standard_error .* z - beta * mean_x ~ normal(0, 10);
  beta ~ normal(0, 10);
  target += -N * log(sigma_y) - squares / (2 * square(sigma_y));
}
generated quantities { vector[J] alpha = mean_y + standard_error .* z - beta * mean_x; }
