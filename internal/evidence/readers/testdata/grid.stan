// Each element has a mean of its own, so that a mistake in their order shows.
parameters {
  real mu;
  array[2, 3] real b;
}
model {
  target += -0.5 * (mu - 5) * (mu - 5);
  for (i in 1:2) {
    for (j in 1:3) {
      target += -0.5 * (b[i, j] - 10 * i - j) * (b[i, j] - 10 * i - j);
    }
  }
}
