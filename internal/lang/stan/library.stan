// The built-in functions that are written in Stan. The tables in the Go files give their
// signatures, and a call comes to the first function here whose arguments have its ranks: so a
// vector may stand for a row vector or an array.
//
// at_least_0(x) and more_than_0(x) are 1 for a drawn x, and reject the runs in which it fails.
// zero_if(x) is 0 where x is at least 0 and NaN elsewhere, which spoils whatever it is added to.
functions {
  // Numbers

  real inv(real x) { return 1 / x; }
  real inv_sqrt(real x) { return 1 / sqrt(x); }
  real inv_square(real x) { return 1 / square(x); }
  real inv_cloglog(real x) { return -expm1(-exp(x)); }
  real Phi_approx(real x) { return inv_logit(0.07056 * x * square(x) + 1.5976 * x); }
  real log1m(real x) { return log1p(-x); }
  real log_inv_logit(real x) { return -log1p_exp(-x); }
  real log1m_inv_logit(real x) { return -log1p_exp(x); }
  real log_inv_logit_diff(real x, real y) { return log1m_exp(y - x) - log1p_exp(-x) - log1p_exp(y); }
  real log_diff_exp(real x, real y) { return is_known(y) && y == negative_infinity() ? x : x + log1m_exp(y - x); }
  real fdim(real x, real y) { return greatest(x - y, 0); }
  int is_missing(real x) { return is_known(x) && x != x; }
  real fmin(real x, real y) { return is_missing(x) ? y : is_missing(y) ? x : least(x, y); }
  real fmax(real x, real y) { return is_missing(x) ? y : is_missing(y) ? x : greatest(x, y); }
  real fmod(real x, real y) { return x - y * trunc(x / y); }
  real fma(real x, real y, real z) { return x * y + z; }
  real ldexp(real x, real n) { return x * exp2(n); }
  real step(real x) { return !(x < 0); }
  int int_step(real x) { return x > 0; }
  int is_inf(real x) { return abs(x) == positive_infinity(); }
  int is_nan(real x) { return x != x; }
  real lbeta(real a, real b) { return lgamma(a) + lgamma(b) - lgamma(a + b); }
  real beta(real a, real b) { return exp(lbeta(a, b)); }
  real lchoose(real n, real k) { return lgamma(n + 1) - lgamma(k + 1) - lgamma(n - k + 1); }
  real choose(int n, int k) { return k > n ? 0 : round(exp(lchoose(n, k))); }
  real log_falling_factorial(real x, real n) { return lgamma(x + 1) - lgamma(x - n + 1); }
  real log_rising_factorial(real x, real n) { return lgamma(x + n) - lgamma(x); }
  real lmultiply(real x, real y) { return is_known(x) && x == 0 && (!is_known(y) || y == 0) ? 0 : x * log(y); }
  real binary_log_loss(int y, real p) { return y ? -log(p) : -log1m(p); }
  real inc_beta(real a, real b, real x) { return beta_cdf(x | a, b); }
  real gamma_p(real a, real x) { return gamma_cdf(x | a, 1); }
  real gamma_q(real a, real x) { return exp(gamma_lccdf(x | a, 1)); }
  real lmgamma(int k, real x) {
    real total = k * (k - 1) / 4.0 * log(pi());
    for (j in 1:k) total += lgamma(x + (1 - j) / 2.0);
    return total;
  }
  real log_mix(real theta, real a, real b) { return log_sum_exp(log(theta) + a, log1m(theta) + b); }
  real log_mix(vector theta, vector terms) { return log_sum_exp(log(theta) + terms); }
  real log_mix(vector theta, array[] vector terms) {
    real total = 0;
    vector[rows(theta)] log_theta = log(theta);
    for (one in terms) total += log_sum_exp(log_theta + one);
    return total;
  }

  // Vectors

  real mean(vector x) {
    if (rows(x) == 0) reject("it needs at least one element");
    return sum(x) / rows(x);
  }
  real variance(vector x) { return rows(x) == 1 ? 0 : dot_self(x - mean(x)) / (rows(x) - 1); }
  real sd(vector x) { return sqrt(variance(x)); }
  real dot_self(vector x) { return sum(square(x)); }
  real norm1(vector x) { return sum(abs(x)); }
  real norm2(vector x) { return sqrt(dot_self(x)); }
  real squared_distance(real x, real y) { return square(x - y); }
  real squared_distance(vector x, vector y) { return dot_self(x - y); }
  real distance(real x, real y) { return abs(x - y); }
  real distance(vector x, vector y) { return sqrt(dot_self(x - y)); }
  int rank(vector x, int i) {
    int below = 0;
    for (other in x) below += other < x[i];
    return below;
  }
  // Batcher's merge exchange, whose comparisons do not depend on the values.
  vector sorted(vector given, int direction) {
    int n = rows(given), p = 1;
    vector[n] x = direction * given;
    while (p < n) {
      int k = p;
      while (k >= 1) {
        for (i in k % p:n - k - 1) {
          if ((i - k % p) %/% k % 2 == 0 && i %/% (2 * p) == (i + k) %/% (2 * p)) {
            real low = least(x[i + 1], x[i + k + 1]);
            x[i + k + 1] = greatest(x[i + 1], x[i + k + 1]);
            x[i + 1] = low;
          }
        }
        k = k %/% 2;
      }
      p *= 2;
    }
    return direction * x;
  }
  real quantile(vector x, real p) { return quantile(x, {p})[1]; }
  array[] real quantile(vector x, array[] real p) {
    vector[rows(x)] s = sort_asc(x);
    array[size(p)] real q;
    for (k in 1:size(p)) {
      real at = 1 + (rows(x) - 1) * p[k];
      q[k] = s[to_int(at)] + (at - floor(at)) * (s[to_int(ceil(at))] - s[to_int(at)]);
    }
    return q;
  }
  vector zeros(int n) { return rep_vector(0, n); }
  vector ones(int n) { return rep_vector(1, n); }
  vector uniform_simplex(int n) { return rep_vector(1.0 / n, n); }
  vector one_hot(int n, int k) {
    vector[n] x = zeros(n);
    x[k] = 1;
    return x;
  }
  vector linspaced(int n, real low, real high) {
    vector[n] x;
    if (!at_least_0(high - low)) reject("its upper end is below its lower one");
    for (i in 1:n) x[i] = i == n ? high : low + (i - 1) * ((high - low) / (n - 1));
    return x;
  }
  array[] int linspaced_int(int n, int low, int high) {
    array[n] int x;
    int count = high - low + 1;
    if (count < 1) reject("its upper end is below its lower one");
    for (i in 1:n) x[i] = n == 1 ? high : count < n ? low + (i - 1) %/% ((n + count - 1) %/% count)
      : low + (i - 1) * ((count - 1) %/% (n - 1));
    return x;
  }

  // Matrices

  void need_square(matrix a) { if (rows(a) != cols(a)) reject("it needs a square matrix, but has size ", dims(a)); }
  row_vector row(matrix a, int i) { return a[i]; }
  vector col(matrix a, int j) { return a[:, j]; }
  matrix block(matrix a, int i, int j, int m, int n) { return a[i:i + m - 1, j:j + n - 1]; }
  vector sub_col(matrix a, int i, int j, int n) { return a[i:i + n - 1, j]; }
  row_vector sub_row(matrix a, int i, int j, int n) { return a[i, j:j + n - 1]; }
  vector diagonal(matrix a) {
    vector[min(rows(a), cols(a))] d;
    for (i in 1:rows(d)) d[i] = a[i, i];
    return d;
  }
  matrix diag_matrix(vector d) {
    matrix[rows(d), rows(d)] a = rep_matrix(0, rows(d), rows(d));
    for (i in 1:rows(d)) a[i, i] = d[i];
    return a;
  }
  matrix identity_matrix(int n) { return diag_matrix(ones(n)); }
  matrix add_diag(matrix a, real d) { return add_diag(a, rep_vector(d, min(rows(a), cols(a)))); }
  matrix add_diag(matrix a, vector d) {
    matrix[rows(a), cols(a)] b = a;
    vector[rows(d)] sums = diagonal(a) + d;
    for (i in 1:rows(d)) b[i, i] = sums[i];
    return b;
  }
  real trace(matrix a) { return sum(diagonal(a)); }
  matrix symmetrize_from_lower_tri(matrix a) {
    matrix[rows(a), cols(a)] b = a;
    need_square(a);
    for (i in 1:rows(a)) for (j in 1:i - 1) b[j, i] = a[i, j];
    return b;
  }
  matrix tcrossprod(matrix a) {
    matrix[rows(a), rows(a)] b;
    for (i in 1:rows(a)) for (j in 1:i) b[i, j] = dot_product(a[i], a[j]);
    return symmetrize_from_lower_tri(b);
  }
  matrix crossprod(matrix a) { return tcrossprod(a'); }
  matrix multiply_lower_tri_self_transpose(matrix a) {
    matrix[rows(a), rows(a)] b;
    for (i in 1:rows(a)) for (j in 1:i) b[i, j] = dot_product(a[i, :min(j, cols(a))], a[j, :min(j, cols(a))]);
    return symmetrize_from_lower_tri(b);
  }
  matrix diag_pre_multiply(vector d, matrix a) { return rep_matrix(d, cols(a)) .* a; }
  matrix diag_post_multiply(matrix a, vector d) { return a .* rep_matrix(d', rows(a)); }
  matrix quad_form_diag(matrix a, vector d) { return a .* tcrossprod(to_matrix(d)); }
  real quad_form(matrix a, vector b) { return dot_product(b, a * b); }
  matrix quad_form(matrix a, matrix b) { return b' * a * b; }
  real quad_form_sym(matrix a, vector b) { return quad_form(a, b) + symmetry_flaw(a); }
  matrix quad_form_sym(matrix a, matrix b) { return symmetrize_from_lower_tri(quad_form(a, b) + symmetry_flaw(a)); }
  real trace_dot(matrix a, matrix b) { return sum(a .* b'); }
  real trace_quad_form(matrix a, vector b) { return quad_form(a, b); }
  real trace_quad_form(matrix a, matrix b) { return sum(b .* (a * b)); }
  real trace_gen_quad_form(matrix d, matrix a, matrix b) { return trace_dot(d, quad_form(a, b)); }
  vector rows_dot_product(matrix a, matrix b) {
    matrix[rows(a), cols(a)] terms = a .* b;
    vector[rows(a)] sums;
    for (i in 1:rows(a)) sums[i] = sum(terms[i]);
    return sums;
  }
  row_vector columns_dot_product(matrix a, matrix b) { return rows_dot_product(a', b')'; }
  vector rows_dot_self(matrix a) { return rows_dot_product(a, a); }
  row_vector columns_dot_self(matrix a) { return columns_dot_product(a, a); }
  matrix matrix_power(matrix a, int n) {
    need_square(a);
    if (n < 0) reject("the power is ", n, ", which is negative");
    if (n < 2) return n ? a : identity_matrix(rows(a));
    matrix[rows(a), rows(a)] half = matrix_power(a * a, n %/% 2);
    return n % 2 ? a * half : half;
  }

  // Stan takes a matrix as symmetric, or a sum as 1, to within this.
  real tolerance() { return 1e-8; }
  real symmetry_flaw(matrix a) {
    real flaw = 0;
    need_square(a);
    for (i in 1:rows(a)) for (j in 1:i - 1) if (!is_same(a[i, j], a[j, i])) flaw += zero_if(tolerance() - abs(a[i, j] - a[j, i]));
    if (is_missing(flaw)) reject("the matrix is not symmetric");
    return flaw;
  }
  matrix cholesky(matrix a) {
    real flaw = symmetry_flaw(a);
    matrix[rows(a), rows(a)] L = rep_matrix(0, rows(a), rows(a));
    for (j in 1:rows(a)) {
      real pivot = j == 1 ? (is_known(flaw) ? a[1, 1] : a[1, 1] + flaw) : a[j, j] - dot_self(L[j, :j - 1]');
      if (is_known(pivot) && !(pivot > 0)) reject("the matrix is not positive definite");
      L[j, j] = sqrt(pivot);
      for (i in j + 1:rows(a)) L[i, j] = (a[i, j] - dot_product(L[i, :j - 1], L[j, :j - 1])) / L[j, j];
    }
    return L;
  }
  vector mdivide_left_tri_low(matrix L, vector b) {
    vector[rows(L)] x = b;
    need_square(L);
    for (i in 1:rows(L)) x[i] = (b[i] - dot_product(L[i, :i - 1], x[:i - 1])) / L[i, i];
    return x;
  }
  matrix mdivide_left_tri_low(matrix L, matrix b) {
    matrix[rows(L), cols(b)] x;
    for (j in 1:cols(b)) x[:, j] = mdivide_left_tri_low(L, b[:, j]);
    return x;
  }
  matrix solve_upper(matrix U, matrix b) {
    array[rows(U)] int back;
    if (rows(b) != rows(U)) reject("it pairs ", rows(U), " row(s) with ", rows(b));
    for (i in 1:rows(U)) back[i] = rows(U) + 1 - i;
    return mdivide_left_tri_low(U[back, reverse(linspaced_int(cols(U), 1, max(cols(U), 1)))], b[back])[back];
  }
  row_vector mdivide_right_tri_low(row_vector b, matrix L) { return mdivide_right_tri_low(to_matrix(b), L)[1]; }
  matrix mdivide_right_tri_low(matrix b, matrix L) { return solve_upper(L', b')'; }
  matrix mdivide_left_spd(matrix a, matrix b) {
    matrix[rows(a), rows(a)] L = cholesky_decompose(a);
    return solve_upper(L', mdivide_left_tri_low(L, b));
  }
  vector mdivide_left_spd(matrix a, vector b) { return mdivide_left_spd(a, to_matrix(b))[:, 1]; }
  matrix mdivide_right_spd(matrix b, matrix a) { return mdivide_left_spd(a, b')'; }
  row_vector mdivide_right_spd(row_vector b, matrix a) { return mdivide_left_spd(a, b')'; }
  matrix chol2inv(matrix L) { return crossprod(mdivide_left_tri_low(L, identity_matrix(rows(L)))); }
  matrix inverse_spd(matrix a) { return chol2inv(cholesky_decompose(a)); }
  real log_determinant_spd(matrix a) { return 2 * sum(log(diagonal(cholesky_decompose(a)))); }
  // Givens rotations make the first columns triangular, and need no pivot that depends on the values.
  matrix rotated(matrix given, int columns) {
    matrix[rows(given), cols(given)] a = given;
    for (j in 1:columns) for (i in j + 1:rows(a)) {
      if (is_known(a[i, j]) && a[i, j] == 0) continue;
      real r = hypot(a[j, j], a[i, j]), c = a[j, j] / r, s = a[i, j] / r;
      row_vector[cols(a) - j] top = a[j, j + 1:], bottom = a[i, j + 1:];
      a[j, j + 1:] = c * top + s * bottom;
      a[i, j + 1:] = c * bottom - s * top;
      a[j, j] = r;
      a[i, j] = 0;
    }
    return a;
  }
  matrix mdivide_left(matrix a, matrix b) {
    matrix[rows(a), cols(a) + cols(b)] both = rotated(append_col(a, b), cols(a));
    need_square(a);
    return solve_upper(both[:, :cols(a)], both[:, cols(a) + 1:]);
  }
  vector mdivide_left(matrix a, vector b) { return mdivide_left(a, to_matrix(b))[:, 1]; }
  matrix inverse(matrix a) { return mdivide_left(a, identity_matrix(rows(a))); }
  real determinant(matrix a) {
    need_square(a);
    return prod(diagonal(rotated(a, cols(a))));
  }
  real log_determinant(matrix a) {
    need_square(a);
    return sum(log(abs(diagonal(rotated(a, cols(a))))));
  }
  matrix qr_thin_R(matrix a) {
    int n = min(rows(a), cols(a));
    matrix[n, cols(a)] R = rotated(a, n)[:n];
    return diag_pre_multiply(diagonal(R) ./ abs(diagonal(R)), R);
  }
  matrix qr_thin_Q(matrix a) {
    int n = min(rows(a), cols(a));
    return mdivide_left_tri_low(qr_thin_R(a)[:, :n]', a[:, :n]')';
  }

  array[] int csr_extract_u(matrix a) {
    array[rows(a) + 1] int u = rep_array(1, rows(a) + 1);
    for (i in 1:rows(a)) {
      u[i + 1] = u[i];
      for (x in a[i]) u[i + 1] += !is_known(x) || x != 0;
    }
    return u;
  }
  // The entries by rows, each as its column and its value.
  matrix csr_entries(matrix a) {
    matrix[csr_extract_u(a)[rows(a) + 1] - 1, 2] entries;
    int k = 1;
    for (i in 1:rows(a)) for (j in 1:cols(a)) if (!is_known(a[i, j]) || a[i, j] != 0) {
      entries[k] = [j, a[i, j]];
      k += 1;
    }
    return entries;
  }
  vector csr_extract_v(matrix a) { return csr_entries(a)[:, 1]; }
  vector csr_extract_w(matrix a) { return csr_entries(a)[:, 2]; }
  vector csr_matrix_times_vector(int m, int n, vector w, array[] int v, array[] int u, vector b) {
    vector[m] x;
    if (rows(b) != n) reject("it pairs ", n, " column(s) with size ", rows(b));
    for (i in 1:m) x[i] = dot_product(w[u[i]:u[i + 1] - 1], b[v[u[i]:u[i + 1] - 1]]);
    return x;
  }
  matrix csr_to_dense_matrix(int m, int n, vector w, array[] int v, array[] int u) {
    matrix[m, n] a = rep_matrix(0, m, n);
    for (i in 1:m) for (k in u[i]:u[i + 1] - 1) a[i, v[k]] = w[k];
    return a;
  }

  // Gaussian processes and hidden Markov models

  matrix gp_scaled(matrix points, row_vector lengths) { return points ./ rep_matrix(lengths, rows(points)); }
  vector gp_squared_distances(row_vector x, matrix points) { return rows_dot_self(points - rep_matrix(x, rows(points))); }
  vector gp_dot_products(vector x, matrix points) { return points * x; }
  real gp_variance(real sigma, real length) {
    if (!more_than_0(sigma) || !more_than_0(length)) reject("its magnitude and its length must be positive");
    return square(sigma);
  }
  vector gp_exp_quad(vector d2, real sigma, real length) { return gp_variance(sigma, length) * exp(d2 * (-0.5 / square(length))); }
  vector gp_exponential(vector d2, real sigma, real length) { return gp_variance(sigma, length) * exp(sqrt(d2) * (-1 / length)); }
  vector gp_matern32(vector d2, real sigma, real length) {
    vector[rows(d2)] r = sqrt(3 * d2) / length;
    return gp_variance(sigma, length) * (1 + r) .* exp(-r);
  }
  vector gp_matern52(vector d2, real sigma, real length) {
    vector[rows(d2)] r = sqrt(5 * d2) / length;
    return gp_variance(sigma, length) * (1 + r + square(r) / 3) .* exp(-r);
  }
  vector gp_periodic(vector d2, real sigma, real length, real period) {
    return gp_variance(sigma, length) * exp(square(sin(pi() * sqrt(d2) / period)) * (-2 / square(length)));
  }
  vector gp_dot_prod(vector products, real sigma) { return square(sigma) + products; }
  real hmm_marginal(matrix log_omega, matrix Gamma, vector rho) {
    int K = rows(rho);
    matrix[K, K] log_gamma = log(Gamma);
    vector[K] alpha = log(rho) + log_omega[:, 1];
    real flaw = simplex_flaw(rho);
    for (k in 1:K) flaw += simplex_flaw(Gamma[k]');
    for (t in 2:cols(log_omega)) {
      vector[K] next;
      for (k in 1:K) next[k] = log_sum_exp(alpha + log_gamma[:, k]);
      alpha = next + log_omega[:, t];
    }
    return log_sum_exp(alpha) + flaw;
  }

  // Constraints

  void need_near(real x, real want, int what) {
    if (at_least_0(tolerance() - abs(x - want))) return;
    if (what == 1) reject("its elements sum to ", x, ", and not to ", want);
    if (what == 2) reject("it or a row of it has the squared length ", x, ", and not 1");
    reject("it has ", x, " where it must have ", want);
  }
  real simplex_flaw(vector x) {
    if (is_simplex(x)) return 0;
    real flaw = zero_if(tolerance() - abs(sum(x) - 1));
    if (is_missing(flaw)) reject("the probabilities sum to ", sum(x), ", and not to 1");
    return flaw;
  }
  void check_simplex(vector x) {
    for (p in x) if (!at_least_0(p)) reject("it has the negative element ", p);
    need_near(sum(x), 1, 1);
  }
  void check_row_stochastic_matrix(matrix a) { for (i in 1:rows(a)) check_simplex(a[i]'); }
  void check_column_stochastic_matrix(matrix a) { check_row_stochastic_matrix(a'); }
  void check_ordered(vector x) { for (i in 2:rows(x)) if (!more_than_0(x[i] - x[i - 1])) reject(x[i], " follows ", x[i - 1]); }
  void check_positive_ordered(vector x) {
    if (rows(x) > 0 && !at_least_0(x[1])) reject("it has the negative element ", x[1]);
    check_ordered(x);
  }
  void check_unit_vector(vector x) { need_near(dot_self(x), 1, 2); }
  void check_sum_to_zero_vector(vector x) { need_near(sum(x), 0, 1); }
  void check_sum_to_zero_matrix(matrix a) {
    for (i in 1:rows(a)) need_near(sum(a[i]), 0, 1);
    for (j in 1:cols(a)) need_near(sum(a[:, j]), 0, 1);
  }
  void check_cholesky_factor_cov(matrix L) {
    if (rows(L) < cols(L)) reject("it has fewer rows than columns");
    for (j in 1:cols(L)) {
      if (!more_than_0(L[j, j])) reject("its diagonal is not positive");
      for (i in 1:j - 1) need_near(L[i, j], 0, 3);
    }
  }
  void check_cholesky_factor_corr(matrix L) {
    check_cholesky_factor_cov(L);
    for (i in 1:rows(L)) need_near(dot_self(L[i]'), 1, 2);
  }
  void check_cov_matrix(matrix a) { if (rows(a) > 0 && !at_least_0(cholesky_decompose(a)[rows(a), rows(a)])) reject("it has NaN"); }
  void check_corr_matrix(matrix a) {
    for (i in 1:rows(a)) need_near(a[i, i], 1, 3);
    check_cov_matrix(a);
  }

  // Parameters that are made of noise

  vector make_unit_vector(vector z) { return z / norm2(z); }
  // The noise has a normal prior, which Stan does not normalise.
  real log_jacobian_unit_vector(vector z) { return rows(z) * log(2 * pi()) / 2; }
  // The columns of a Helmert matrix, which are orthonormal, weighted by all but the last of z.
  vector make_sum_to_zero_vector(vector z) {
    int n = rows(z);
    vector[n] x = zeros(n);
    real later = 0;
    for (k in 1:n - 1) {
      int i = n - k;
      real w = z[i] / sqrt(i * (i + 1.0));
      x[i + 1] = later - i * w;
      later += w;
    }
    if (n > 0) x[1] = later;
    return x;
  }
  matrix make_sum_to_zero_matrix(matrix z) {
    matrix[rows(z), cols(z)] a = z;
    for (j in 1:cols(z) - 1) a[:, j] = make_sum_to_zero_vector(z[:, j]);
    for (i in 1:rows(z)) a[i] = make_sum_to_zero_vector(a[i]')';
    return a;
  }
  // z[i, j] is half of 1 plus a partial correlation.
  matrix make_cholesky_factor_corr(matrix z) {
    matrix[rows(z), rows(z)] L = z;
    for (i in 1:rows(z)) {
      real left = 1;
      for (j in 1:i - 1) {
        L[i, j] = (2 * z[i, j] - 1) * left;
        left *= 2 * sqrt(z[i, j] * (1 - z[i, j]));
      }
      L[i, i] = left;
    }
    return L;
  }
  matrix make_corr_matrix(matrix z) {
    matrix[rows(z), rows(z)] a = multiply_lower_tri_self_transpose(make_cholesky_factor_corr(z));
    for (i in 1:rows(z)) a[i, i] = 1;
    return a;
  }
  real log_jacobian_partials(matrix z, int whole) {
    real total = rows(z) * (rows(z) - 1) / 2.0 * log2();
    for (i in 1:rows(z)) for (j in 1:i - 1) {
      int power = (whole ? rows(z) : i) - j - 1;
      if (power > 0) total += power / 2.0 * log(4 * z[i, j] * (1 - z[i, j]));
    }
    return total;
  }
  real log_jacobian_cholesky_factor_corr(matrix z) { return log_jacobian_partials(z, 0); }
  real log_jacobian_corr_matrix(matrix z) { return log_jacobian_partials(z, 1); }
  matrix make_cov_matrix(matrix L) { return multiply_lower_tri_self_transpose(L); }
  real log_jacobian_cov_matrix(matrix L) {
    real total = rows(L) * log2();
    for (k in 1:rows(L)) total += (rows(L) - k + 1) * log(L[k, k]);
    return total;
  }

  // Distributions of one number

  array[] real std_normal_parameters() { return {0, 1}; }
  array[] real inv_chi_square_parameters(real nu) { return {nu / 2, 0.5}; }
  array[] real scaled_inv_chi_square_parameters(real nu, real s) { return {nu / 2, nu / 2 * s * abs(s)}; }
  array[] real rayleigh_parameters(real sigma) { return {2, sigma * sqrt2()}; }
  array[] real beta_proportion_parameters(real mu, real kappa) { return {mu * kappa, (1 - mu) * kappa}; }
  array[] real neg_binomial_parameters(real alpha, real rate) { return {alpha / rate, alpha}; }
  array[] real neg_binomial_2_log_parameters(real eta, real phi) { return {exp(eta), phi}; }

  real frechet_lpdf(real y, real alpha, real sigma) {
    real t = alpha * (log(sigma) - log(y));
    return log(alpha) - log(y) + t - exp(t);
  }
  real frechet_lcdf(real y, real alpha, real sigma) { return weibull_lccdf(1 / y | alpha, 1 / sigma); }
  real frechet_lccdf(real y, real alpha, real sigma) { return weibull_lcdf(1 / y | alpha, 1 / sigma); }
  real frechet_rng(real alpha, real sigma) { return 1 / weibull_rng(alpha, 1 / sigma); }
  real loglogistic_lpdf(real y, real alpha, real shape) { return logistic_lpdf(log(y) | log(alpha), 1 / shape) - log(y); }
  real loglogistic_lcdf(real y, real alpha, real shape) { return logistic_lcdf(log(y) | log(alpha), 1 / shape); }
  real loglogistic_lccdf(real y, real alpha, real shape) { return logistic_lccdf(log(y) | log(alpha), 1 / shape); }
  real loglogistic_rng(real alpha, real shape) { return exp(logistic_rng(log(alpha), 1 / shape)); }
  real pareto_type_2_lpdf(real y, real mu, real lambda, real alpha) {
    return log(alpha) - log(lambda) - (alpha + 1) * log1p((y - mu) / lambda) + zero_if(y - mu);
  }
  real pareto_type_2_lccdf(real y, real mu, real lambda, real alpha) {
    return -alpha * log1p((y - mu) / lambda) + zero_if(least(y - mu, least(lambda, alpha)));
  }
  real pareto_type_2_lcdf(real y, real mu, real lambda, real alpha) {
    return log1m_exp(pareto_type_2_lccdf(y | mu, lambda, alpha));
  }
  real pareto_type_2_rng(real mu, real lambda, real alpha) { return mu + lambda * expm1(exponential_rng(alpha)); }
  real exp_mod_normal_excess(real y, real mu, real sigma, real lambda) {
    return lambda * (mu - y + lambda * square(sigma) / 2) + normal_lcdf(y | mu + lambda * square(sigma), sigma);
  }
  real exp_mod_normal_lpdf(real y, real mu, real sigma, real lambda) {
    return log(lambda) + exp_mod_normal_excess(y, mu, sigma, lambda);
  }
  real exp_mod_normal_lcdf(real y, real mu, real sigma, real lambda) {
    return log_diff_exp(normal_lcdf(y | mu, sigma), exp_mod_normal_excess(y, mu, sigma, lambda));
  }
  real exp_mod_normal_lccdf(real y, real mu, real sigma, real lambda) {
    return log_sum_exp(normal_lccdf(y | mu, sigma), exp_mod_normal_excess(y, mu, sigma, lambda)) + zero_if(lambda);
  }
  real exp_mod_normal_rng(real mu, real sigma, real lambda) { return normal_rng(mu, sigma) + exponential_rng(lambda); }
  real skew_double_exponential_lpdf(real y, real mu, real sigma, real tau) {
    return log(2 * tau * (1 - tau)) - log(sigma) - 2 * greatest(tau * (y - mu), (tau - 1) * (y - mu)) / sigma;
  }
  real skew_double_exponential_lcdf(real y, real mu, real sigma, real tau) {
    real z = (y - mu) / sigma + zero_if(sigma);
    return log(tau - (1 - tau) * expm1(-2 * tau * greatest(z, 0))) + 2 * (1 - tau) * least(z, 0);
  }
  real skew_double_exponential_lccdf(real y, real mu, real sigma, real tau) {
    return skew_double_exponential_lcdf(-y | -mu, sigma, 1 - tau);
  }
  real skew_double_exponential_rng(real mu, real sigma, real tau) {
    return mu + sigma / 2 * (exponential_rng(tau) - exponential_rng(1 - tau));
  }
  real von_mises_lpdf(real y, real mu, real kappa) {
    return von_mises_angle_lpdf(is_known(y) && !(abs(y) > pi()) ? y : atan2(sin(y), cos(y)) | mu, kappa);
  }
  real von_mises_rng(real mu, real kappa) { return mu - 2 * pi() * floor(mu / (2 * pi())) + von_mises_angle_rng(kappa); }
  real hypergeometric_lpmf(int n, int N, int a, int b) { return lchoose(a, n) + lchoose(b, N - n) - lchoose(a + b, N); }

  // Distributions of vectors and matrices. Those that are written as one element after
  // another can be priors and observations.

  real elliptical(array[] vector given, real nu, array[] vector mu, matrix L) {
    int K = rows(L);
    real total = 0;
    need_square(L);
    for (n in 1:size(given)) {
      vector[K] y = outcome(given[n]), centre = mu[n], z;
      for (k in 1:K) {
        real location = k == 1 ? centre[1] : centre[k] + dot_product(L[k, :k - 1], z[:k - 1]);
        if (is_known(nu) && is_inf(nu)) total += normal_lpdf(y[k] | location, L[k, k]);
        else total += student_t_lpdf(y[k] | nu + k - 1, location, L[k, k] * sqrt((nu + dot_self(z[:k - 1])) / (nu + k - 1)));
        z[k] = (y[k] - location) / L[k, k];
      }
    }
    return total;
  }
  real multi_normal_cholesky_lpdf(array[] vector y, array[] vector mu, matrix L) {
    return elliptical(y, positive_infinity(), mu, L);
  }
  real multi_normal_lpdf(array[] vector y, array[] vector mu, matrix S) {
    return multi_normal_cholesky_lpdf(y | mu, cholesky_decompose(S));
  }
  real multi_normal_prec_lpdf(array[] vector y, array[] vector mu, matrix P) {
    // With the order reversed, the rows of the precision's factor give the conditionals.
    int K = rows(P);
    array[K] int back = reverse(linspaced_int(K, 1, max(K, 1)));
    matrix[K, K] T = cholesky_decompose(P[back, back])[back, back]';
    real total = 0;
    need_square(P);
    for (n in 1:size(y)) {
      vector[K] x = outcome(y[n]), gap = x - mu[n];
      for (k in 1:K) total += normal_lpdf(x[k] | mu[n, k] - dot_product(T[k, :k - 1], gap[:k - 1]) / T[k, k], 1 / T[k, k]);
    }
    return total;
  }
  real multi_student_t_cholesky_lpdf(array[] vector y, real nu, array[] vector mu, matrix L) { return elliptical(y, nu, mu, L); }
  real multi_student_t_lpdf(array[] vector y, real nu, array[] vector mu, matrix S) {
    return elliptical(y, nu, mu, cholesky_decompose(S));
  }
  array[] vector multi_normal_cholesky_rng(array[] vector mu, matrix L) {
    array[size(mu)] vector[rows(L)] y;
    for (n in 1:size(mu)) y[n] = mu[n] + L * to_vector(normal_rng(zeros(rows(L)), 1));
    return y;
  }
  array[] vector multi_normal_rng(array[] vector mu, matrix S) { return multi_normal_cholesky_rng(mu, cholesky_decompose(S)); }
  array[] vector multi_normal_prec_rng(array[] vector mu, matrix P) { return multi_normal_rng(mu, inverse_spd(P)); }
  array[] vector multi_student_t_cholesky_rng(real nu, array[] vector mu, matrix L) {
    array[size(mu)] vector[rows(L)] y;
    for (n in 1:size(mu)) y[n] = mu[n] + L * to_vector(normal_rng(zeros(rows(L)), 1)) * sqrt(nu / chi_square_rng(nu));
    return y;
  }
  array[] vector multi_student_t_rng(real nu, array[] vector mu, matrix S) {
    return multi_student_t_cholesky_rng(nu, mu, cholesky_decompose(S));
  }

  real dirichlet(vector x, vector alpha) {
    real flaw = simplex_flaw(x) + sum(zero_if(alpha));
    return lgamma(sum(alpha)) - sum(lgamma(alpha)) + sum(lmultiply(alpha - 1, x)) + flaw;
  }
  vector dirichlet_rng(vector alpha) {
    // A gamma of a small shape underflows, and its logarithm does not.
    return softmax(to_vector(log(gamma_rng(alpha + 1, 1))) - to_vector(exponential_rng(alpha)));
  }
  vector sums_from(vector x) { return reverse(cumulative_sum(reverse(x))); }
  // The share that each probability has of itself and the later ones.
  vector shares(vector theta) { return theta ./ greatest(sums_from(theta), 1e-300) + simplex_flaw(theta); }
  real multinomial_lpmf(array[] int counts, vector theta) {
    array[rows(theta)] int y = outcome(counts);
    vector[rows(theta)] p = shares(theta);
    int left = sum(counts);
    real total = 0;
    for (k in 1:size(y)) {
      total += binomial_lpmf(y[k] | left, k < size(y) ? p[k] : 1);
      left -= y[k];
    }
    return total;
  }
  real multinomial_logit_lpmf(array[] int y, vector gamma) { return multinomial_lpmf(y | softmax(gamma)); }
  array[] int multinomial_rng(vector theta, int n) {
    array[rows(theta)] int y;
    vector[rows(theta)] p = shares(theta);
    int left = n;
    for (k in 1:size(y)) {
      y[k] = k < size(y) ? binomial_rng(left, p[k]) : left;
      left -= y[k];
    }
    return y;
  }
  array[] int multinomial_logit_rng(vector gamma, int n) { return multinomial_rng(softmax(gamma), n); }
  real dirichlet_multinomial_lpmf(array[] int counts, vector alpha) {
    array[rows(alpha)] int y = outcome(counts);
    vector[rows(alpha)] later = sums_from(alpha);
    int left = sum(counts);
    real total = 0;
    for (k in 1:size(y)) {
      total += k < size(y) ? beta_binomial_lpmf(y[k] | left, alpha[k], later[k + 1]) : binomial_lpmf(y[k] | left, 1);
      left -= y[k];
    }
    return total;
  }
  array[] int dirichlet_multinomial_rng(vector alpha, int n) { return multinomial_rng(dirichlet_rng(alpha), n); }

  // As a product, a weight keeps its digits where the difference of two sigmoids would not.
  vector ordered_logistic_weights(real eta, vector c) {
    int K = rows(c) + 1;
    vector[K] w = append_row(inv_logit(c - eta), 1);
    w[2:] .*= inv_logit(eta - c);
    for (k in 2:K - 1) w[k] *= -expm1(c[k - 1] - c[k]);
    return w;
  }
  // The two ways to take the difference are equal, and each keeps its digits in one tail.
  vector ordered_probit_weights(real eta, vector c) {
    vector[rows(c) + 1] below = append_row(Phi(c - eta), 1), above = append_row(1, Phi(eta - c));
    return below .* above - append_row(0, below[:rows(c)]) .* append_row(above[2:], 0);
  }
  real ordered_logistic_glm_lpmf(array[] int y, matrix x, vector b, vector c) { return ordered_logistic_lpmf(y | x * b, c); }
  real ordered_logistic_glm_lpmf(int y, matrix x, vector b, vector c) { return ordered_logistic_lpmf(y | x * b, c); }
  real ordered_logistic_glm_lpmf(array[] int y, row_vector x, vector b, vector c) { return ordered_logistic_lpmf(y | x * b, c); }
  real ordered_logistic_glm_lpmf(int y, row_vector x, vector b, vector c) { return ordered_logistic_lpmf(y | x * b, c); }
  real categorical_logit_glm_lpmf(array[] int y, matrix x, vector a, matrix b) {
    matrix[size(y), rows(a)] eta = x * b;
    real total = 0;
    for (n in 1:size(y)) total += categorical_logit_lpmf(y[n] | a + eta[n]');
    return total;
  }
  real categorical_logit_glm_lpmf(int y, matrix x, vector a, matrix b) {
    return categorical_logit_glm_lpmf(rep_array(y, rows(x)) | x, a, b);
  }
  real categorical_logit_glm_lpmf(array[] int y, row_vector x, vector a, matrix b) {
    return categorical_logit_lpmf(y | a + (x * b)');
  }
  real categorical_logit_glm_lpmf(int y, row_vector x, vector a, matrix b) { return categorical_logit_lpmf(y | a + (x * b)'); }

  real lkj_shape(real eta, int K, int j) {
    if (!more_than_0(eta)) reject("eta is ", eta, ", but must be positive");
    return eta + (K - 1 - j) / 2.0;
  }
  real lkj_partials(matrix z, real eta) {
    real total = 0;
    for (i in 2:rows(z)) for (j in 1:i - 1) {
      real shape = lkj_shape(eta, rows(z), j);
      total += beta_lpdf(z[i, j] | shape, shape);
    }
    return total;
  }
  real lkj_log_constant(real eta, int K) {
    real total = 0;
    for (j in 1:K - 1) {
      real shape = lkj_shape(eta, K, j);
      total -= (K - j) * ((2 * shape - 1) * log2() + lbeta(shape, shape));
    }
    return total;
  }
  real lkj_corr_lpdf(matrix a, real eta) {
    check_corr_matrix(a);
    return lkj_log_constant(eta, rows(a)) + (eta - 1) * log_determinant_spd(a);
  }
  real lkj_corr_cholesky_lpdf(matrix L, real eta) {
    real total = lkj_log_constant(eta, rows(L));
    need_square(L);
    for (k in 2:rows(L)) total += (rows(L) - k + 2 * eta - 2) * log(L[k, k]);
    return total;
  }
  matrix lkj_noise_rng(int K, real eta) {
    matrix[K, K] z = rep_matrix(0, K, K);
    for (i in 2:K) for (j in 1:i - 1) z[i, j] = beta_rng(lkj_shape(eta, K, j), lkj_shape(eta, K, j));
    return z;
  }
  matrix lkj_corr_cholesky_rng(int K, real eta) { return make_cholesky_factor_corr(lkj_noise_rng(K, eta)); }
  matrix lkj_corr_rng(int K, real eta) { return make_corr_matrix(lkj_noise_rng(K, eta)); }

  // The terms that both Wisharts have, in the factors of the matrix that is inverted and of the other.
  real wishart_terms(real nu, matrix inverted, matrix other) {
    int K = rows(other);
    if (!more_than_0(nu - K + 1)) reject("the degrees of freedom are ", nu, ", but must be over ", K - 1);
    return nu * sum(log(diagonal(other)) - log(diagonal(inverted))) - sum(square(mdivide_left_tri_low(inverted, other))) / 2
      - nu * K / 2 * log2() - lmgamma(K, nu / 2);
  }
  real wishart_lpdf(matrix W, real nu, matrix S) {
    matrix[rows(W), rows(W)] L = cholesky_decompose(W);
    return wishart_terms(nu, cholesky_decompose(S), L) - (rows(W) + 1) * sum(log(diagonal(L)));
  }
  real inv_wishart_lpdf(matrix W, real nu, matrix S) {
    matrix[rows(W), rows(W)] L = cholesky_decompose(W);
    return wishart_terms(nu, L, cholesky_decompose(S)) - (rows(W) + 1) * sum(log(diagonal(L)));
  }
  // Bartlett's decomposition.
  matrix wishart_rng(real nu, matrix S) {
    matrix[rows(S), rows(S)] A = rep_matrix(0, rows(S), rows(S));
    for (i in 1:rows(S)) {
      A[i, i] = sqrt(chi_square_rng(nu - i + 1));
      for (j in 1:i - 1) A[i, j] = std_normal_rng();
    }
    return tcrossprod(cholesky_decompose(S) * A);
  }
  matrix inv_wishart_rng(real nu, matrix S) { return inverse_spd(wishart_rng(nu, inverse_spd(S))); }
}
