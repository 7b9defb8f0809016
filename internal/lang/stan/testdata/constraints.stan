// Each line after "cases" is tested alone. These types have other coordinates than in Stan.
data { int part; }
parameters {
  real<offset=1, multiplier=2> a;
  vector<offset=a, multiplier=exp(a)>[2] shifted;
  array[2] simplex[3] theta;
  simplex[11] long_one;
  sum_to_zero_vector[4] zero;
  sum_to_zero_matrix[3, 3] zeros;
  cholesky_factor_corr[4] L;
  corr_matrix[4] R;
  cholesky_factor_cov[3, 2] C;
  cov_matrix[3] S;
  row_stochastic_matrix[2, 3] by_row;
  column_stochastic_matrix[3, 2] by_column;
}
model {
  // cases
  ;
  shifted ~ normal(a, exp(a)); zero ~ normal(0, 1); to_vector(zeros) ~ normal(a, 1); to_vector(C) ~ normal(0, 1); target += by_row * by_column;
  theta ~ dirichlet([2, 3, exp(a)]'); long_one ~ dirichlet(linspaced_vector(11, 1, 3)); by_row[1] ~ dirichlet([1, 2, 3]); L ~ lkj_corr_cholesky(exp(a)); R ~ lkj_corr(2); S ~ wishart(5, identity_matrix(3));
  theta[1] ~ dirichlet([2, 3, 4]'); theta[1] ~ dirichlet(1 + theta[2]); theta[2, 1] ~ beta(2, 3); L ~ lkj_corr_cholesky(2); L ~ lkj_corr_cholesky(3); S ~ inv_wishart(5, R[:3, :3]);
  target += log_mix(0.3, lkj_corr_lpdf(R | 3), dirichlet_lpdf(theta[1] | [2, 3, 4]')) + 0.5 * lkj_corr_cholesky_lpdf(L | 2);
  if (a > 0) { [1, 3] ~ normal(a, 2); a ~ std_normal(); zero ~ cauchy(1, 3); exp(a) ~ exponential(4); {2, 5} ~ poisson_log(a); } else { 2 ~ binomial(7, inv_logit(a)); 1 ~ bernoulli_logit(a); }
  zero ~ multi_normal_cholesky(rep_vector(a, 4), L); {1, 3, 3} ~ categorical(theta[2]); {4, 0, 2} ~ multinomial(by_column[:, 2]);
}
