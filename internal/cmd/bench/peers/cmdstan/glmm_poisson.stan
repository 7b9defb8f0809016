data { int n; array[n] int C; vector[n] year; }
transformed data { matrix[n, 3] X = append_col(append_col(year, square(year)), year .^ 3); }
parameters {
  real<lower=-20, upper=20> alpha;
  vector<lower=-10, upper=10>[3] beta;
  real<lower=0, upper=5> sigma;
  vector<multiplier=sigma>[n] eps;
}
model {
  eps ~ normal(0, sigma);
  C ~ poisson_log_glm(X, alpha + eps, beta);
}
