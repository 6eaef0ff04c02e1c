# Written by spark-gcwm demo. How often a policy claims: zero-inflated Poisson, in up to 4 groups.
data:
  path: policies.csv
  id: PolicyID
features:
  AgeBand: {from: DriverAge, breaks: [18, 30, 65], base: "[30,65)"}
  Fuel: {base: petrol}
model:
  formula: Claims ~ log(Density) + AgeBand + Fuel
  family: zip
  exposure: Exposure
  marginals:
    lognormal: [Density, CarValue]
  k: 1..4
fit:
  effort: 1
