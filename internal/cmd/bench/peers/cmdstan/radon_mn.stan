data { int N, J; array[N] int county_idx; vector[N] floor_measure, log_radon; }
transformed data { matrix[N, 1] X = to_matrix(floor_measure); }
parameters { real mu, b; real<lower=0> tau, sigma; vector[J] z; }
model {
  mu ~ normal(0, 10);
  b ~ normal(0, 10);
  tau ~ std_normal();
  sigma ~ std_normal();
  z ~ std_normal();
  log_radon ~ normal_id_glm(X, (mu + tau * z)[county_idx], [b]', sigma);
}
