# Written by spark-gcwm demo. What a claim costs: gamma, in up to 4 groups.
data:
  path: policies.csv
  id: PolicyID
  claims: {path: claims.csv, key: PolicyID, amount: Amount}
  where: ClaimCount > 0
features:
  Fuel: {base: petrol}
model:
  formula: Severity ~ log(CarValue) + Fuel
  family: gamma
  weights: ClaimCount
  marginals:
    lognormal: [Density, CarValue]
  k: 1..4
fit:
  effort: 1
