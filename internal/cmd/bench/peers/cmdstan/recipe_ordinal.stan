data { int N, P, K; matrix[N, P] X; array[N] int rating; }
transformed data {
  array[N] int y;
  for (i in 1:N) y[i] = rating[i] + 1;
}
parameters { vector[P] beta; ordered[K - 1] cut; }
model {
  beta ~ normal(0, 2);
  cut ~ normal(0, 5);
  y ~ ordered_logistic_glm(X, beta, cut);
}
