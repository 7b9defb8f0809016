data { int N, J; array[N] int county_idx; vector[N] floor_measure, log_radon; }
transformed data { matrix[N, 1] X = to_matrix(floor_measure); }
parameters { real<lower=0> sigma_y; vector[J] alpha; real beta; }
model {
  sigma_y ~ std_normal();
  alpha ~ normal(0, 10);
  beta ~ normal(0, 10);
  log_radon ~ normal_id_glm(X, alpha[county_idx], [beta]', sigma_y);
}
