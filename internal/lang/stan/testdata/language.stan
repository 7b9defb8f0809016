// Each line after "cases" is tested alone.
functions {
  real mine_lpdf(real y, real rate) { return log(rate) - rate * y; }
  real mine_lcdf(real y, real rate) { return log1m_exp(-rate * y); }
  real mine_lccdf(real y, real rate) { return -rate * y; }
  real count_lpmf(int n, real rate) { return poisson_lupmf(n | rate); }
  real count_lcdf(int n, real rate) { return poisson_lcdf(n | rate); }
  real count_lccdf(int n, real rate) { return poisson_lccdf(n | rate); }
  void prior_lp(vector x, real s) { x ~ normal(0, s); target += -s; }
  real positive_jacobian(real x) { jacobian += x; return exp(x); }
  real huber(real x, real k) { if (abs(x) < k) return square(x) / 2; return k * (abs(x) - k / 2); }
  real guarded(real x) { if (x > -50) return sqrt(x + 50); else reject("too low: ", x); }
  real power(real x, int n) { return n == 0 ? 1 : x * power(x, n - 1); }
  real twice(int n) { return 2 * n; }
  real twice(real x) { return 3 * x; }
  vector clipped(vector x) { vector[rows(x)] y = x; for (i in 1:rows(x)) { if (x[i] < 0) continue; if (x[i] > 0.6) return y; y[i] = 2 * x[i]; } return -y; }
  real newton(real a) { real x = 1 + a; int i = 0; while (i < 30 && abs(x * x - a) > 1e-13) { x = (x + a / x) / 2; i += 1; } return x; }
  real slice_lpdf(array[] real y, int from, int to, vector mu, real s) { return normal_lpdf(y | mu[from:to], s); }
  vector decay(real t, vector y, real k, array[] real c) { return [-k * y[1] + c[1] * sin(t), k * y[1] - c[2] * y[2] * y[2]]'; }
  array[] real old(real t, array[] real y, array[] real k, array[] real r, array[] int i) { return {t > 0.5 ? -k[1] * y[1] : -k[1] * y[1] * r[1] * i[1]}; }
}
data { int part; }
transformed data {
  int N = 150;
  vector[N] y;
  array[N] int group;
  matrix[N, 3] X;
  for (i in 1:N) { y[i] = sin(i * i); group[i] = 1 + i * i % 5 % 3; for (j in 1:3) X[i, j] = cos(i * j); }
}
parameters {
  real a;
  real<lower=0> s;
  real<lower=-1, upper=1> r;
  real<upper=2> top;
  real<lower=a> over;
  real<lower=a, upper=a + s> between;
  vector<lower=[0, 1]'>[2] floors;
  positive_ordered[3] rising;
  vector[3] v;
  vector[12] z;
  array[2] matrix[2, 3] A;
}
transformed parameters {
  real<lower=0> grown = positive_jacobian(top);
  real<lower=-9, upper=9> mild = a * r;
}
model {
  // cases
  ;
  target += over * between * top + floors' * floors + rising[2] * rising[3] + mild * grown; over ~ normal(0, 1); between ~ cauchy(0, 2); top ~ normal(1, 2); floors ~ gamma(2, 1);
  for (i in 1:N) y[i] ~ normal(a + v[group[i]] + X[i] * v, s);
  { vector[N] mu = rep_vector(a, N); for (i in 1:N) for (j in 1:3) mu[i] += X[i, j] * v[j]; y ~ student_t(4, mu, s); }
  { real total = 0; for (i in 1:N) { if (y[i] > 0) total += normal_lpdf(y[i] | a, s); else total -= square(y[i] - r); } target += total; }
  { vector[3] sums = rep_vector(a, 3); for (i in 1:N) sums[group[i]] += sin(y[i] * s); target += cos(sums); }
  { real e = 0; for (i in 2:N) { e = y[i] - a - r * e - v[1] * y[i - 1]; e ~ normal(0, s); } }
  { vector[N] h; h[1] = s; for (i in 2:N) h[i] = sqrt(0.1 + square(r * h[i - 1]) + square(y[i - 1] - a)); y ~ normal(a, h); }
  { vector[N] h = y * a; for (i in 3:N) h[i] = tanh(r * h[i - 1] + v[1] * h[i - 2] + h[i]); target += h; }
  { vector[3] f = v; for (i in 1:N) { vector[3] g; for (j in 1:3) g[j] = log_sum_exp(f + j * r * v) - square(y[i] - z[j]); f = g - mean(g); } target += sin(f); }
  { vector[30] h; h[1] = a; for (i in 2:30) h[i] = sin(dot_product(h[:i - 1], reverse(y[:i - 1])) * r + s); target += h; }
  { matrix[20, 12] h; h[1] = z'; for (j in 1:12) for (i in 2:20) h[i, j] = r * h[i - 1, j] + sin(a * j + i); target += square(h); }
  z[1] ~ normal(a, 2); z[2:] ~ normal(r * z[:11], s); y[:12] ~ normal(z, 1);
  z[12] ~ normal(0, 1); for (i in 1:11) z[12 - i] ~ student_t(3, z[13 - i], s);
  target += sin(cumulative_sum(z)); target += cumulative_sum(exp(z))[7]; target += -dot_self(z[{1, 3, 3}] - z[{2, 2, 12}]);
  target += A[1, 2, 3] + 2 * A[2][1, 2] + sum(A[1, :, 2] .* A[2][:, 3]) + A[2, 1] * v + sum(sin(A[:, 2, {3, 1}][2])) + sum(A[1, 2:1]) + exp(A[1][2][1]);
  { matrix[3, 3] B = rep_matrix(a, 3, 3); B[2:3, {3, 1}] = A[1, :, 2:]; B[1] = v'; B[:, 2] .*= v; B[{2, 1}] = B[:2]; target += sin(B * [1, 2, 3]'); }
  { vector[3] x = v; x[{2, 3, 1}] = x; x[2:] = x[:2]; x -= 1; x *= s; x /= 2; x ./= rising; target += x .* [1, 2, 3]'; }
  { real t = 0; int i = 0; for (x in A[1]) { i += 1; t += i * x; } for (m in A) t = sin(t + m[1, 2]); target += t; }
  { int i = 0; while (1) { i += 1; if (i % 2 == 0) continue; if (i > 7) break; target += i * sin(z[i]); } for (j in 3:2) target += 100; }
  for (i in 1:12) target += -huber(z[i], s) + (z[i] > 0 ? sqrt(z[i]) : log(-z[i]));
  for (i in 1:12) { real x; if (z[i] > 0.3) x = log(z[i]); else if (z[i] > -0.3 && a < 1 || r > 0.9) x = z[i] * s; else { x = a; z[i] ~ normal(r, s); } target += x; }
  { int best = 1; for (i in 2:12) if (z[i] > z[best]) best = i; target += square(z[best]) * y[best] + best %/% 2 * a; vector[12] x = z; x[best] = s; target += sin(x); }
  for (i in 1:12) { if (z[i] > 0.6) break; if (z[i] < -0.3) continue; target += i * z[i]; }
  target += sin(clipped(z / 2)) + guarded(a) + newton(s); if (a > 40) reject("no");
  target += power(a, 5) + a * twice(2) + s * twice(2.0);
  prior_lp(v, s); for (i in 1:4) { abs(y[i]) ~ mine(s); group[i] ~ count(s); } target += mine_lpdf(s | grown);
  s ~ mine(grown) T[0, 50]; 1.5 ~ mine(s) T[r, ]; 0.2 ~ mine(s) T[, 3]; 2 ~ count(s) T[1, ]; 3 ~ count(s) T[2, 6];
  { real lp = normal_lpdf(a | 0, 2); lp += student_t_lpdf(s | 3, 0, 2) - student_t_lccdf(0 | 3, 0, 2); target += lp; target += lp; }
  profile("all") { target += reduce_sum(slice_lpdf, to_array_1d(y), 1, X * v, s); }
  /* ode */ for (x in ode_rk45_tol(decay, v[:2] .* v[:2], 0, {0.5, 1, 2.5}, 1e-11, 1e-11, 100000, s, {a, 0.3})) target += sin(x);
  /* ode */ target += ode_bdf_tol(decay, [1, 0]', r - 1, {0.5, 3}, 1e-10, 1e-10, 100000, s, {1, grown})[2];
  /* ode */ target += integrate_ode_rk45(old, {a}, 0, {0.25, 2}, {s}, {0.5}, {2}, 1e-11, 1e-11, 1e5)[2];
}
