data { int K, T; vector[T] y; }
transformed data {
  int N = T - K;
  matrix[N, K + 1] X = rep_matrix(1, N, K + 1);
  for (k in 1:K) X[:, k + 1] = segment(y, K + 1 - k, N);
  vector[N] response = tail(y, N);
  #include least_squares.part
}
parameters { vector[K + 1] z; real<lower=0> ratio; }
model {
  fit + W * z ~ normal(0, 10);
  ratio ~ cauchy(0, 2.5 / s);
  target += -N * log(ratio) - (N + dot_self(z)) / (2 * square(ratio));
}
generated quantities { real alpha = fit[1] + W[1] * z, sigma = s * ratio; vector[K] beta = tail(fit + W * z, K); }
