// Each line after "cases" is tested alone. A probe weights each element differently.
functions {
  real probe(vector v) { real s = 0; for (i in 1:rows(v)) s += sin(i + v[i]) / i; return s; }
  real probe(row_vector v) { return 2 * probe(v'); }
  real probe(array[] real v) { return 3 * probe(to_vector(v)); }
  real probe(matrix m) { real s = cols(m); for (i in 1:rows(m)) s += i * probe(m[i]); return s; }
}
data { int part; }
transformed data {
  matrix[4, 3] X = [[1, 0.5, -2], [0, 3, 1.5], [-1, 0.25, 0], [2, -1, 0.75]];
  array[5] real at = {0.1, 0.9, 1.3, 2.2, 4};
  array[3] vector[2] points = {[0, 1]', [1.5, 0.3]', [-1, 2]'};
}
parameters {
  real a;
  real<lower=0> s;
  real<lower=0, upper=1> p;
  vector[3] v;
  row_vector<lower=0>[3] w;
  matrix[3, 3] M;
}
model {
  matrix[3, 3] S = M * M' + diag_matrix(w');
  matrix[3, 3] L = cholesky_decompose(S);
  // cases
  target += a * s - p / s + a ^ 3 + s ^ a + 2 ^ a - -a ^ 2 + (+a) + s ^ -p ^ 2;
  target += a * (7 / 2) + s * (-7 / 2) + p * (7 %/% -2) + a * s * (-7 % 3) + p * a * (7 / 2.0) + s * s * (2 * 7 %/% 2);
  target += acos(p) + 2 * acosh(1 + s) + 3 * asin(p) + 4 * asinh(a) + 5 * atan(a) + 6 * atanh(p) + atan2(a, s) + hypot(a, s);
  target += cos(a) + 2 * cosh(a) + 3 * sin(a) + 4 * sinh(a) + 5 * tan(p) + 6 * tanh(a) + cbrt(a) + abs(a - 3) + square(s) + sqrt(p);
  target += exp(a) + 2 * exp2(a) + 3 * expm1(a) + log(s) + 2 * log2(s) + 3 * log10(s) + 4 * log1p(s) + 5 * log1m(p);
  target += a * pi() + s * e() + p * sqrt2() + a * s * log2() + a * p * log10() + machine_precision() * 1e15 * s * p;
  target += erf(a) + 2 * erfc(s) + 3 * Phi(a) + 4 * inv_Phi(p) + 5 * Phi_approx(a) + logit(p) + 2 * inv_logit(a) + 3 * inv_cloglog(a);
  target += lgamma(s) + 2 * tgamma(s) + 3 * digamma(s) + 4 * lbeta(s, p) + 5 * beta(s, p) + lchoose(s + 3, p) + lmgamma(3, s + 2);
  target += log_falling_factorial(s + 3, p) + 2 * log_rising_factorial(s, p) + a * choose(7, 3) + s * choose(2, 3);
  target += inv(s) + 2 * inv_sqrt(s) + 3 * inv_square(s) + fma(a, s, p) + ldexp(a, 3) + lmultiply(a, s) + lmultiply(0, s);
  target += log1p_exp(a) + 2 * log1m_exp(-s) + 3 * log_inv_logit(a) + 4 * log1m_inv_logit(a) + 5 * log_inv_logit_diff(a + s, a);
  target += log_diff_exp(a + s, a) + 2 * log_sum_exp(a, s) + 3 * log_mix(p, a, s) + binary_log_loss(1, p) + 2 * binary_log_loss(0, p);
  target += log_mix(softmax(v), w) + 2 * log_mix(softmax(v), {w, M[1]});
  target += fdim(a, p) + 2 * fmin(a, s) + 3 * fmax(a, p) + fmod(7 * a, s) + fmin(a, not_a_number());
  target += s * floor(5 * a) + p * ceil(5 * a) + v[1] * round(5 * a) + v[2] * trunc(5 * a) + v[3] * step(a) + w[1] * int_step(a);
  target += a * (a < s) + s * (a >= p) + p * (a == a) + v[1] * !(a > 0) + v[2] * is_inf(a) + v[3] * is_nan(a) + w[1] * (a != s);
  target += probe(exp(v)) + probe(sqrt(w)) + probe(inv_logit(M)) + probe(log({s, p})) + probe(w .^ a) + probe(pow(s, v)) + probe(fmax(v, 0));
  target += probe(v + 1) + probe(a - w) + probe(M * a) + probe(v / s) + probe(s ./ w) + probe(v .* w') + probe(M ./ S) + probe(-v);
  target += w * v + probe(v * w) + probe(X * v) + probe(w * M) + probe(X * M) + probe(M * X') + dot_product(v, w) + dot_self(w);
  target += sum(M) + 2 * prod(v) + 3 * mean(M) + 4 * variance(v) + 5 * sd(M) + 6 * min(M) + 7 * max(w) + 8 * log_sum_exp(M);
  target += norm1(v) + 2 * norm2(v) + 3 * distance(v, w) + 4 * squared_distance(w, v) + a * max(2, 5) + s * min({4, 2, 9});
  target += probe(softmax(v)) + probe(log_softmax(2 * v)) + probe(cumulative_sum(w)) + probe(reverse(v));
  target += probe(sort_asc(to_vector(M))) + probe(sort_desc(w)) + a * probe(sort_desc(X[:, 1])) + s * probe(sort_indices_asc(X[:, 2]));
  target += a * rank(X[:, 3], 4) + s * quantile(at, 0.3) + p * probe(quantile(at, {0.0, 0.55, 1.0})) + v[1] * to_int(-2.7);
  target += a * size(M) + s * rows(w) + p * cols(w) + v[1] * num_elements(points) + v[2] * size(points) + v[3] * probe(dims(points));
  target += probe(head(v, 2)) + probe(tail(w, 2)) + probe(segment(to_vector(M), 3, 4)) + probe(to_array_1d(M)) + probe(to_row_vector(M));
  target += probe(row(M, 2)) + probe(col(M, 3)) + probe(block(M, 2, 1, 2, 3)) + probe(sub_col(M, 2, 3, 2)) + probe(sub_row(M, 1, 2, 2));
  target += probe(rep_vector(a, 2)) + probe(rep_row_vector(s, 3)) + probe(rep_matrix(v, 2)) + probe(rep_matrix(w, 2)) + probe(rep_matrix(a, 1, 2));
  target += probe(rep_array(v, 2, 2)[2, 1]) + probe(append_array({a}, {s, p})) + probe(to_array_2d(M)[2]) + probe(to_array_1d(to_array_2d(M)));
  target += probe(append_row(v, a)) + probe(append_row(M, w)) + probe(append_col(v, M)) + probe(append_col(a, w)) + probe(append_row(w, w));
  target += probe(to_matrix(X * M, 2, 6)) + probe(to_matrix(to_array_1d(X * M), 6, 2, 0)) + to_matrix(w)[1, 2] + probe(to_matrix({w, M[2]}));
  target += a * probe(linspaced_vector(4, -1, 2)) + s * probe(one_hot_row_vector(3, 2)) + p * probe(ones_array(2)) + v[1] * probe(zeros_vector(2));
  target += a * probe(linspaced_int_array(5, 1, 9)) + s * probe(linspaced_int_array(5, 2, 3)) + p * probe(linspaced_int_array(4, 0, 7));
  target += a * probe(uniform_simplex(4)) + s * probe(identity_matrix(2)) + p * probe(linspaced_array(1, 0, 3));
  target += probe(diagonal(M)) + trace(M) + probe(add_diag(M, a)) + probe(add_diag(X * M, w)) + probe(symmetrize_from_lower_tri(M));
  target += probe(crossprod(X * M)) + probe(tcrossprod(M)) + probe(multiply_lower_tri_self_transpose(X * M));
  target += probe(diag_pre_multiply(v, M)) + probe(diag_post_multiply(M, w)) + probe(quad_form_diag(M, v)) + probe(matrix_power(M, 3));
  target += quad_form(M, v) + probe(quad_form(M, X')) + 2 * quad_form_sym(S, v) + probe(quad_form_sym(S, M));
  target += trace_quad_form(M, X') + 2 * trace_gen_quad_form(M, S, L);
  target += probe(columns_dot_product(M, S)) + probe(rows_dot_product(M, L)) + columns_dot_self(v)[1] + 2 * rows_dot_self(v)[2];
  target += probe(L) + probe(mdivide_left_tri_low(L, v)) + probe(mdivide_left_tri_low(L, M)) + probe(mdivide_right_tri_low(w, L));
  target += probe(mdivide_left_spd(S, v)) + probe(mdivide_right_spd(w, S)) + probe(inverse_spd(S)) + probe(chol2inv(L));
  target += probe(M \ v) + probe(w / M) + probe(S / M) + probe(inverse(M)) + probe([[0, s], [p, a]] \ v[:2]);
  target += determinant(M) + 2 * log_determinant(M) + 3 * log_determinant_spd(S) + a * determinant(X[2:]);
  target += probe(qr_thin_Q(X) * v) + probe(qr_thin_R(X) * v) + a * probe(eigenvalues_sym(X' * X)) + s * probe(cholesky_decompose(X' * X));
  target += probe(csr_matrix_times_vector(4, 3, csr_extract_w(X), csr_extract_v(X), csr_extract_u(X), v));
  target += probe(csr_to_dense_matrix(2, 3, v, {1, 3, 2}, {1, 3, 4}));
  target += probe(gp_exp_quad_cov(at, s, p)) + probe(gp_exp_quad_cov(at, {a, 1}, s, p)) + probe(gp_exp_quad_cov(points, s, {p, w[1]}));
  target += probe(gp_matern32_cov(at, s, p)) + probe(gp_matern52_cov(points, s, w[1])) + probe(gp_exponential_cov(points, s, {p, w[1]}));
  target += probe(gp_periodic_cov(at, s, w[1], w[2])) + probe(gp_dot_prod_cov(points, s)) + probe(gp_matern32_cov(points, s, {p, w[2]}));
  target += probe(cholesky_decompose(add_diag(gp_exp_quad_cov(linspaced_array(14, 0, 9), s, p), w[1])));
  target += hmm_marginal(M * X', [softmax(v)', softmax(w')', softmax(M[1]')'], softmax(-v));
}
