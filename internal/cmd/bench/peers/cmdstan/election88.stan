// Voters who share every predictor are one binomial cell. The groups are non-centred. The predictors are centred, and the
// intercept is sampled with the groups' means added.
functions {
  array[] int keys(array[] int state, array[] int age_edu, vector black, vector female) {
    array[size(state)] int key;
    for (i in 1:size(state)) key[i] = ((state[i] * 100 + age_edu[i]) * 2 + (black[i] > 0)) * 2 + (female[i] > 0);
    return key;
  }
  int distinct(array[] int sorted) {
    int count = 1;
    for (i in 2:size(sorted)) count += sorted[i] != sorted[i - 1];
    return count;
  }
}
data {
  int N, n_age, n_edu, n_age_edu, n_state, n_region_full;
  array[N] int age, edu, age_edu, state, region_full, y;
  vector[N] black, female, v_prev_full;
}
transformed data {
  array[N] int key = keys(state, age_edu, black, female);
  array[N] int order = sort_indices_asc(key);
  int C = distinct(key[order]);
  array[C] int row, voters = rep_array(0, C), votes = rep_array(0, C);
  int cell = 0;
  for (i in 1:N) {
    cell += i == 1 || key[order[i]] != key[order[i - 1]];
    row[cell] = order[i];
    voters[cell] += 1;
    votes[cell] += y[order[i]];
  }
  row_vector[4] centre = [mean(black), mean(female), mean(v_prev_full), mean(female .* black)];
  matrix[C, 4] X;
  for (j in 1:C) X[j] = [black[row[j]], female[row[j]], v_prev_full[row[j]], female[row[j]] * black[row[j]]] - centre;
  array[C] int cell_state = state[row], cell_age_edu = age_edu[row];
  array[n_age_edu] int age_of, edu_of;
  array[n_state] int region_of = rep_array(1, n_state);
  for (i in 1:N) {
    age_of[age_edu[i]] = age[i];
    edu_of[age_edu[i]] = edu[i];
    region_of[state[i]] = region_full[i];
  }
}
parameters {
  real<lower=0, upper=100> sigma_a, sigma_b, sigma_c, sigma_d, sigma_e;
  vector<multiplier=sigma_a>[n_age] a;
  vector<multiplier=sigma_b>[n_edu] b;
  vector<multiplier=sigma_c>[n_age_edu] c;
  vector<multiplier=sigma_d>[n_state] d;
  vector<multiplier=sigma_e>[n_region_full] e;
  real overall;
  vector[4] slopes;
}
transformed parameters {
  real shift = overall - mean(a) - mean(b) - mean(c) - mean(d) - mean(e);
  vector[5] beta = append_row(shift - centre * slopes, slopes);
}
model {
  a ~ normal(0, sigma_a);
  b ~ normal(0, sigma_b);
  c ~ normal(0, sigma_c);
  d ~ normal(0, sigma_d);
  e ~ normal(0, sigma_e);
  beta ~ normal(0, 100);
  votes ~ binomial_logit_glm(voters, X, (shift + a[age_of] + b[edu_of] + c)[cell_age_edu] + (d + e[region_of])[cell_state], slopes);
}
