// The predictors are centred.
data { int N; array[N] int switched; vector[N] dist, arsenic; }
transformed data {
  row_vector[2] centre = [mean(dist) / 100, mean(arsenic)];
  matrix[N, 2] X = append_col(dist / 100, arsenic) - rep_matrix(centre, N);
}
parameters { real middle; vector[2] b; }
model { switched ~ bernoulli_logit_glm(X, middle, b); }
generated quantities { real a = middle - centre * b; }
