data { int I; array[I] int n, N; vector[I] x1, x2; }
transformed data { matrix[I, 4] X = append_col(append_col(rep_vector(1, I), x1), append_col(x2, x1 .* x2)); }
parameters { real alpha0, alpha1, alpha2, alpha12; real<lower=0> sigma; vector<multiplier=sigma>[I] b; }
model {
  vector[4] alpha = [alpha0, alpha1, alpha2, alpha12]';
  alpha ~ std_normal();
  sigma ~ cauchy(0, 1);
  b ~ normal(0, sigma);
  n ~ binomial_logit_glm(N, X, b - mean(b), alpha);
}
