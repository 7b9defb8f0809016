data { int N, K; row_vector[N] y; }
parameters { ordered[K] m; real<lower=0> s; array[K] simplex[K] P; }
model {
  matrix[K, N] log_omega;
  matrix[K, K] Gamma;
  for (k in 1:K) {
    log_omega[k] = -0.5 * square((y - m[k]) / s);
    Gamma[k] = P[k]';
    P[k] ~ dirichlet(rep_vector(2, K));
  }
  m ~ normal(0, 10);
  s ~ normal(0, 2);
  target += hmm_marginal(log_omega, Gamma, rep_vector(1.0 / K, K)) - N * log(s);
}
