data { int T; vector[T] y; }
parameters { real mu, phi, theta; real<lower=0> sigma; }
model {
  vector[T] err;
  real pull = -theta, drag = -phi;
  err[1] = y[1] - mu - phi * mu;
  for (t in 2:T) err[t] = fma(pull, err[t - 1], fma(drag, y[t - 1], y[t]) - mu);
  mu ~ normal(0, 10);
  phi ~ normal(0, 2);
  theta ~ normal(0, 2);
  sigma ~ cauchy(0, 2.5);
  target += -T * log(sigma) - dot_self(err) / (2 * square(sigma));
}
