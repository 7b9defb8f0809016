data { int N; vector[N] kid_score, mom_iq; }
transformed data {
  matrix[N, 2] X = append_col(ones_vector(N), mom_iq);
  vector[N] response = kid_score;
  #include least_squares.part
}
parameters { vector[2] z; real<lower=0> ratio; }
model {
  ratio ~ cauchy(0, 2.5 / s);
  target += -N * log(ratio) - (N + dot_self(z)) / (2 * square(ratio));
}
generated quantities { vector[2] beta = fit + W * z; real sigma = s * ratio; }
