data { int I; array[I] int n, N; vector[I] x1, x2; }
transformed data { matrix[I, 4] X = append_col(append_col(rep_vector(1, I), x1), append_col(x2, x1 .* x2)); }
parameters { real alpha0, alpha1, alpha2, alpha12; real<lower=0> tau; vector<multiplier=inv_sqrt(tau)>[I] b; }
model {
  vector[4] alpha = [alpha0, alpha1, alpha2, alpha12]';
  alpha ~ normal(0, 1000);
  tau ~ gamma(0.001, 0.001);
  b ~ normal(0, inv_sqrt(tau));
  n ~ binomial_logit_glm(N, X, b, alpha);
}
