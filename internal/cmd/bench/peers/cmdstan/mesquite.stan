data { int N; vector[N] weight, diam1, diam2, canopy_height, total_height, density, group; }
transformed data {
  matrix[N, 7] X;
  for (i in 1:N) X[i] = [1, log(diam1[i]), log(diam2[i]), log(canopy_height[i]), log(total_height[i]), log(density[i]), group[i]];
  vector[N] response = log(weight);
  #include least_squares.part
}
parameters { vector[7] z; real<lower=0> ratio; }
model {
  target += -N * log(ratio) - (N + dot_self(z)) / (2 * square(ratio));
}
generated quantities { vector[7] beta = fit + W * z; real sigma = s * ratio; }
