data { int N, D; matrix[N, D] X; vector[N] y; }
transformed data {
  vector[N] response = y;
  #include least_squares.part
}
parameters { vector[D] z; real<lower=0> ratio; }
transformed parameters { vector[D] beta = fit + W * z; real sigma = s * ratio; }
model {
  beta ~ normal(0, 10);
  sigma ~ normal(0, 10);
  target += -N * log(ratio) - (N + dot_self(z)) / (2 * square(ratio));
}
