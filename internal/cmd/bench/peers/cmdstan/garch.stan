// The recursion is on the variance, so that no root is taken.
data { int T; vector[T] y; real sigma1; }
parameters { real<offset=mean(y)> mu; real<lower=0> alpha0; real<lower=0, upper=1> alpha1; real<lower=0, upper=1 - alpha1> beta1; }
model {
  vector[T] shock = square(y - mu), push = alpha0 + alpha1 * shock, v;
  v[1] = square(sigma1);
  for (t in 2:T) v[t] = fma(beta1, v[t - 1], push[t - 1]);
  target += -0.5 * (sum(log(v)) + sum(shock ./ v));
}
