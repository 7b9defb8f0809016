// The gaps are parameters, and the forecast is drawn afterwards. Time is centred and scaled for the sampler.
data { int N; vector[N] y_or_nan; }
transformed data {
  int n = N, gaps = 0;
  while (is_nan(y_or_nan[n])) n -= 1;
  array[n] int gap;
  for (i in 1:n) if (is_nan(y_or_nan[i])) { gaps += 1; gap[gaps] = i; }
  vector[N] t = linspaced_vector(N, 0, N - 1);
  matrix[N, 4] X = append_col(append_col(ones_vector(N), t / n - 0.5), append_col(sin(t * pi() / 6), cos(t * pi() / 6)));
  matrix[n, 4] past = X[1:n];
}
parameters { vector[4] c; real<lower=-1, upper=1> phi; real<lower=0> sigma; vector[gaps] filled; }
transformed parameters { real level = c[1] - c[2] / 2, trend = c[2] / n; }
model {
  vector[n] e = y_or_nan[1:n];
  e[gap[1:gaps]] = filled;
  e -= past * c;
  level ~ normal(0, 10);
  trend ~ std_normal();
  c[3:4] ~ normal(0, 5);
  sigma ~ normal(0, 2);
  e[1] ~ normal(0, sigma / sqrt(1 - square(phi)));
  e[2:n] ~ normal(phi * e[1:n - 1], sigma);
}
generated quantities {
  vector[2] wave = c[3:4];
  vector[N] y = y_or_nan;
  y[gap[1:gaps]] = filled;
  for (i in n + 1:N) y[i] = normal_rng(X[i] * c + phi * (y[i - 1] - X[i - 1] * c), sigma);
}
