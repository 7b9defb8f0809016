data { int N, J; array[N] int county_idx; vector[N] floor_measure, log_radon; }
transformed data {
  array[N] int g = county_idx;
  vector[N] predictor = floor_measure, response = log_radon;
  #include groups.part
}
parameters { real mu, b; real<lower=0> tau, sigma; vector[J] z; }
model {
  real squares = dot_product(count, square(mean_y - mu - tau * z - b * mean_x)) + yy + b * (b * all_xx - 2 * all_xy);
  mu ~ normal(0, 10);
  b ~ normal(0, 10);
  tau ~ std_normal();
  sigma ~ std_normal();
  z ~ std_normal();
  target += -N * log(sigma) - squares / (2 * square(sigma));
}
