data { int N; vector[N] earn, height; }
transformed data {
  matrix[N, 2] X = append_col(ones_vector(N), height);
  vector[N] response = earn;
  #include least_squares.part
}
parameters { vector[2] z; real<lower=0> ratio; }
model {
  target += -N * log(ratio) - (N + dot_self(z)) / (2 * square(ratio));
}
generated quantities { vector[2] beta = fit + W * z; real sigma = s * ratio; }
