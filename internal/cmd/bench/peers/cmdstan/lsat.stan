data { int N, R, T; array[R] int culm; array[R, T] int response; }
transformed data {
  array[T, N] int answer;
  for (i in 1:R) for (j in (i == 1 ? 1 : culm[i - 1] + 1):culm[i]) answer[:, j] = response[i];
}
parameters { vector[T] alpha; real<lower=0> beta; vector[N] theta; }
model {
  vector[N] ability = beta * theta;
  alpha ~ normal(0, 100);
  beta ~ normal(0, 100);
  theta ~ std_normal();
  for (k in 1:T) answer[k] ~ bernoulli_logit(ability - alpha[k]);
}
