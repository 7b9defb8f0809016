// Each line after "cases" is tested alone. Those marked rough use the slope of the normal log CDF, which Stan only approximates.
data { int part; }
transformed data {
  vector[4] y = [0.3, 1.7, 0.9, 2.4]';
  vector[4] u = [0.1, 0.5, 0.85, 0.3]';
  array[4] int n = {0, 3, 1, 2};
  array[4] int b = {1, 0, 0, 1};
  array[4] int k = {1, 3, 2, 3};
  matrix[4, 3] X = [[1, 0.5, -2], [0, 3, 1.5], [-1, 0.25, 0], [2, -1, 0.75]];
  array[2] vector[3] ys = {[0.2, -1, 0.7]', [1.1, 0.4, -0.3]'};
}
parameters {
  real a;
  real<lower=0> s;
  real<lower=0> t;
  real<lower=0, upper=1> p;
  vector[3] v;
  ordered[2] c;
  matrix[3, 3] M;
}
model {
  matrix[3, 3] S = add_diag(tcrossprod(M), s);
  // cases
  /* rough */ target += normal_lpdf(y | a, s) + normal_lpdf(v | y[:3], t) + std_normal_lpdf(a) + normal_lcdf(y | a, s) + 2 * normal_lccdf(v | a, t);
  /* rough */ target += normal_cdf(y | a, s) + std_normal_lcdf(v) + 2 * std_normal_lccdf(a);
  target += student_t_lpdf(y | t, a, s) + student_t_lcdf(y | 4, a, s) + 2 * student_t_lccdf(v | 3, a, s);
  target += cauchy_lpdf(y | a, s) + cauchy_lcdf(y | a, s) + 2 * cauchy_lccdf(v | a, s);
  target += double_exponential_lpdf(y | a, s) + double_exponential_lcdf(y | a, s) + 2 * double_exponential_lccdf(v | a, s);
  target += logistic_lpdf(y | a, s) + logistic_lcdf(y | a, s) + 2 * logistic_lccdf(v | a, s);
  target += gumbel_lpdf(y | a, s) + gumbel_lcdf(y | a, s) + 2 * gumbel_lccdf(v | a, s + 1);
  target += skew_normal_lpdf(y | a, s, v[1]);
  target += lognormal_lpdf(y | a, s) + lognormal_lcdf(y | a, s) + 2 * lognormal_lccdf(t | a, s);
  target += chi_square_lpdf(y | s) + 2 * inv_chi_square_lpdf(y | t) + 3 * scaled_inv_chi_square_lpdf(y | s, t);
  target += chi_square_lcdf(s | 3) + 2 * inv_chi_square_lccdf(t | 4) + 3 * scaled_inv_chi_square_lcdf(y | 5, t);
  target += exponential_lpdf(y | s) + exponential_lcdf(y | s) + 2 * exponential_lccdf(t | s);
  target += gamma_lpdf(y | s, t) + 2 * inv_gamma_lpdf(y | s, t) + gamma_lcdf(y | 2.5, t) + 2 * inv_gamma_lccdf(s | 3, t);
  target += weibull_lpdf(y | s, t) + weibull_lcdf(y | s, t) + 2 * weibull_lccdf(y | s, t);
  target += rayleigh_lpdf(y | s) + rayleigh_lcdf(y | s) + 2 * rayleigh_lccdf(t | s);
  target += frechet_lpdf(y | s, t) + frechet_lcdf(y | s, t) + 2 * frechet_lccdf(y | s, t);
  target += loglogistic_lpdf(y | s, t) + loglogistic_cdf(y | s, t);
  target += pareto_lpdf(y + 1 | p, s) + pareto_lcdf(y + 1 | p, s) + 2 * pareto_lccdf(y + 1 | p, s);
  target += pareto_type_2_lpdf(y | -p, s, t) + pareto_type_2_lcdf(y | -p, s, t) + 2 * pareto_type_2_lccdf(y | -p, s, t);
  target += exp_mod_normal_lpdf(y | a, s, t) + exp_mod_normal_lcdf(y | a, s + 1, t) + 2 * exp_mod_normal_lccdf(y | a, s + 1, t);
  target += skew_double_exponential_lpdf(y - 1 | a, s, p) + skew_double_exponential_lcdf(y - 1 | a, s, p);
  target += skew_double_exponential_lccdf(y - 1 | a, s, p);
  target += beta_lpdf(u | s, t) + beta_lpdf(p | 2, 3) + 2 * beta_proportion_lpdf(u | p, s) + beta_lcdf(p | 2, 3) + 2 * beta_lccdf(p | 4, 1.5);
  target += uniform_lpdf(u | -s, 1 + t) + uniform_lcdf(u | -s, 1 + t) + 2 * uniform_lccdf(p | -s, 1 + t);
  target += von_mises_lpdf(3 * y | a, s) + von_mises_lpdf(v * 4 | 1, t);
  target += bernoulli_lpmf(b | p) + bernoulli_logit_lpmf(b | X * v) + bernoulli_lcdf(0 | p) + 2 * bernoulli_lccdf(0 | p);
  target += binomial_lpmf(n | 5, p) + binomial_logit_lpmf(n | k, a * y) + binomial_lcdf(n | 5, p) + 2 * binomial_lccdf(n | 5, p);
  target += beta_binomial_lpmf(n | 6, s, t) + a * hypergeometric_lpmf(2 | 5, 6, 7) + s * discrete_range_lpmf(n | -1, 5);
  target += poisson_lpmf(n | s) + poisson_log_lpmf(n | a) + poisson_lcdf(n | t) + 2 * poisson_lccdf(n | t);
  target += neg_binomial_lpmf(n | s, t) + 2 * neg_binomial_2_lpmf(n | s, t) + 3 * neg_binomial_2_log_lpmf(n | a, t);
  target += neg_binomial_2_lcdf(n | s, 3) + 2 * neg_binomial_lccdf(n | 2, t);
  target += categorical_lpmf(k | softmax(v)) + 2 * categorical_logit_lpmf(k | M[1]') + categorical_lpmf(2 | [p, 1 - p]');
  target += categorical_logit_lpmf({70, 3} | linspaced_vector(80, -1, 1) * a);
  /* rough */ target += ordered_logistic_lpmf(k | X * v, c) + 2 * ordered_probit_lpmf(k | a * y, c) + ordered_logistic_lpmf(2 | a, c);
  target += multinomial_lpmf(n[:3] | softmax(v)) + 2 * multinomial_logit_lpmf(k[2:] | v) + dirichlet_multinomial_lpmf(n[2:] | exp(v));
  target += dirichlet_lpdf(softmax(v) | exp(M[1])) + dirichlet_lpdf([0.2, 0.5, 0.3]' | exp(v));
  target += normal_id_glm_lpdf(y | X, a, v, s) + bernoulli_logit_glm_lpmf(b | X, a * u, v) + poisson_log_glm_lpmf(n | X[3], a, v);
  target += neg_binomial_2_log_glm_lpmf(n | X, a, v, t) + binomial_logit_glm_lpmf(n | k, X, a, v);
  target += categorical_logit_glm_lpmf(k | X, v, M) + ordered_logistic_glm_lpmf(k | X, v, c);
  target += multi_normal_lpdf(ys | v, S) + 2 * multi_normal_lpdf(v | ys, S) + multi_normal_lpdf(v' | ys[1], X' * X);
  target += multi_normal_cholesky_lpdf(ys | {v, -v}, cholesky_decompose(S)) + multi_normal_prec_lpdf(ys | v, S);
  target += multi_student_t_lpdf(ys | t, v, S) + 2 * multi_student_t_cholesky_lpdf(v | t, ys[2], cholesky_decompose(S));
  target += wishart_lpdf(S | t + 3, X' * X) + 2 * inv_wishart_lpdf(X' * X | t + 3, S);
  { matrix[3, 3] R = quad_form_diag(S, inv_sqrt(diagonal(S))); target += lkj_corr_lpdf(R | t) + 2 * lkj_corr_cholesky_lpdf(cholesky_decompose(R) | p); }
  y ~ normal(a, s); a ~ student_t(3, 1, t); s ~ normal(0, t); t ~ student_t(3, 0, 2); p ~ normal(0.3, 2); v ~ cauchy(a, 2); c ~ normal(0, 5);
  s ~ normal(a, t); t ~ gamma(2, 3); t ~ lognormal(0, 1); p ~ uniform(-1, 3); a ~ normal(v[1], 1); v[1] ~ normal(a, 2); log(s) ~ normal(0, 1);
  v ~ multi_normal(ys[1], S); to_vector(M) ~ normal(a, 1); ys ~ multi_student_t(4, v, S); s ~ cauchy(0, t); k ~ ordered_logistic(a * y, c);
  for (i in 1:4) y[i] ~ normal(a, s) T[0, ]; y ~ logistic(a, t) T[, 3]; y ~ cauchy(a * u, t) T[-p, 2.5 + s];
  for (i in 1:4) n[i] ~ poisson(s) T[0, 4]; k ~ poisson(t) T[1, ]; n ~ binomial(6, p) T[, 3];
  /* rough */ s ~ normal(a, t) T[0, ]; p ~ normal(a, 1) T[0, 1]; t ~ gamma(2, 1) T[0, ];
  y ~ frechet(s, t) T[0.1, ]; y[2] ~ pareto_type_2(0, s, t) T[p, 5];
}
