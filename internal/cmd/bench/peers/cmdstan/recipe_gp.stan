// The missing cells are the last, and are drawn afterwards.
data { int N; array[N] real x; vector[N] y_or_nan; }
transformed data {
  int n = 0;
  for (i in 1:N) n += !is_nan(y_or_nan[i]);
  vector[n] seen = y_or_nan[1:n];
}
parameters { real<lower=0> amplitude, length, sigma; }
model {
  amplitude ~ normal(0, 2);
  length ~ inv_gamma(5, 5);
  sigma ~ std_normal();
  seen ~ multi_normal_cholesky(zeros_vector(n), cholesky_decompose(add_diag(gp_exp_quad_cov(x[1:n], amplitude, length), square(sigma))));
}
generated quantities {
  vector[N] y;
  {
    matrix[N, N] F = cholesky_decompose(add_diag(gp_exp_quad_cov(x, amplitude, length), square(sigma)));
    y = F * append_row(mdivide_left_tri_low(F[1:n, 1:n], seen), to_vector(normal_rng(zeros_vector(N - n), 1)));
    y[1:n] = seen;
  }
}
